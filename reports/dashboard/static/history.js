"use strict";

const RECENT = 100;
const TABLE_ROWS = 12;
const STRIP = 22; // pixels under the plot for the runs that have no value

const CHAINED = "ratio to the first paired commit";
const FLAT = [0.9, 1.1]; // the least that the axis of a chain spans, so that noise looks like noise
const SPANS = { creep: " creep", range: " range" }; // steps of ours that name no one commit

const statusOf = (entry) => (typeof entry === "number" ? "measured" : (entry ?? "not run"));

/** Draws the numbered marks, the steps, and a sign for each run that has no value. */
function annotations(marks, gaps) {
  const signs = { busy: ["!", "#b02e0c"], failed: ["✕", "#b02e0c"], skipped: ["⊘", "#566270"], "not run": ["–", "#566270"], "not paired": ["?", "#566270"] };
  return {
    id: "annotations",
    afterDatasetsDraw(chart) {
      const { ctx, scales: { x, y }, chartArea: { top, bottom } } = chart;
      function write(text, colour, left, height) {
        ctx.save();
        Object.assign(ctx, { font: `bold 12px ${Chart.defaults.font.family}`, textAlign: "center", textBaseline: "middle" });
        Object.assign(ctx, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 4, lineJoin: "round" });
        ctx.strokeText(text, left, height);
        ctx.fillText(text, left, height);
        ctx.restore();
      }
      marks.forEach((mark, index) => {
        const left = x.getPixelForValue(mark.at - 0.5);
        stroke(ctx, "#566270", 1, [4, 4], [left, top, left, bottom]);
        write(String(index + 1), INK, left, top + 6);
      });
      for (const [at, status] of gaps) write(...signs[status], x.getPixelForValue(at), bottom + STRIP / 2);
      const labels = [];
      chart.data.datasets.forEach((dataset, index) => {
        if (!chart.isDatasetVisible(index)) return;
        const stepped = dataset.data.filter((point) => point.step);
        for (const point of stepped) {
          const { x: at, step } = point;
          const value = Math.max(point.y, dataset.data[dataset.data.indexOf(point) - 1]?.y ?? -Infinity);
          const [solid, hollow] = step.factor > 1 ? "▲△" : "▼▽";
          const size = stepped.length > 8 ? "" : ` ${quantity(Math.max(step.factor, 1 / step.factor))}×`;
          const isBlamed = step.cause === "commit" || step.cause in SPANS;
          const colour = !isBlamed ? "#566270" : step.factor > 1 ? "#b02e0c" : "#0b6b47";
          const left = Math.min(x.getPixelForValue(at), chart.width - 26);
          let height = y.getPixelForValue(value) - 16;
          while (labels.some(([a, h]) => a === at && Math.abs(h - height) < 13)) height -= 13;
          labels.push([at, height]);
          write((isBlamed ? solid : hollow) + size + (SPANS[step.cause] ?? ""), colour, left, height);
        }
      });
    },
  };
}

function historyChart(title, unit, runs, shown, series, marks) {
  const datasets = series
    .map(({ label, points }) => ({ label, data: points.filter((p) => p.status === "measured" && p.onLine) }))
    .filter(({ data }) => data.length);
  if (!datasets.length) return element("p", { class: "note" }, "Nothing to draw for this choice. The table says why.");
  for (const dataset of datasets.filter(({ data }) => data.length > 40)) {
    const every = Math.ceil(dataset.data.length / 15);
    Object.assign(dataset, { borderWidth: 1.3, pointRadius: dataset.data.map((_, i) => (i % every ? 0 : 4)) });
  }
  const values = datasets.flatMap(({ data }) => data.map((p) => p.y));
  const y = values.every((value) => value > 0)
    ? logAxis({ seconds: "time", bytes: "memory" }[unit] ?? unit, unit, unit === CHAINED ? [...values, ...FLAT] : values, { headroom: 3.5 })
    : { title: { display: true, text: unit }, ticks: { callback: (value) => quantity(value, unit) } };
  const every = Math.ceil(shown.length / 12);
  const x = {
    type: "linear",
    min: shown[0] - 0.5,
    max: shown.at(-1) + 0.5,
    title: { display: true, text: "commits, oldest first" },
    afterBuildTicks: (axis) => (axis.ticks = shown.filter((_, i) => i % every === 0).map((value) => ({ value }))),
    grid: { display: false, drawTicks: false },
    ticks: { padding: STRIP, maxRotation: 0, autoSkipPadding: 14, callback: (at) => runs[at]?.[0] },
  };
  const gaps = shown.flatMap((at, index) => {
    const states = series.map(({ points }) => (points[index].busy ? "busy" : points[index].status));
    const worst = ["failed", "busy", "skipped", "not run", "not paired"].find((status) => states.includes(status));
    return worst ? [[at, worst]] : [];
  });
  return plot(`${title} across commits. The table below has the newest numbers.`, {
    datasets,
    x,
    y,
    tooltip: (p) => [quantity(p.y, unit), `${runs[p.x][0]}, ${runs[p.x][1]}`, runs[p.x][2].slice(0, 50)].filter(Boolean),
    plugins: [annotations(marks, gaps)],
  });
}

showView(async (pick, search) => {
  const machines = site.data.get("history");
  const machineName = pick("machine", "Machine", machines.map((m) => m.name));
  const machine = machines.find((m) => m.name === machineName);
  const { benchmarks, runs, offLine, reference, marks: machineMarks } = machine;
  const name = pick("benchmark", "Benchmark", [[ALL, "all, at a glance"], ...benchmarks.map((b) => [b.name, b.title])]);
  if (name === ALL) return grid(machine, search);
  const benchmark = benchmarks.find((b) => b.name === name);
  const stored = await load(benchmark.key);
  const start = benchmark.case;
  const cases = pickCases(pick, stored.lines, start, new Map(start).has("method") ? "method" : start[0]?.[0]);
  const canScale = benchmark.unit === "seconds" && reference.some(Boolean);
  const chosen = stored.lines.filter(cases.passes);
  const scale = pick("scale", "Values", [
    ...(chosen.some((line) => line.chain) ? [["chained", "chained ratios"]] : []),
    ["measured", "as measured"],
    ...(canScale ? [["reference", "over the reference workload"]] : []),
  ]);
  const chained = scale === "chained";
  const spans = [["all", "all"], ...(runs.length > RECENT ? [["recent", `the last ${RECENT}`]] : [])];
  // A commit may have been run more than once. It has one level, and needs no empty places.
  const hasValue = (at) => chosen.some((line) => line.value[at] !== null);
  const placeOf = new Map([...runs.keys()].sort((a, b) => hasValue(a) - hasValue(b)).map((at) => [runs[at][0], at]));
  const isShown = (at) => placeOf.get(runs[at][0]) === at || (!chained && hasValue(at));
  const places = [...runs.keys()].filter(isShown).slice(pick("runs", "Runs", spans) === "recent" ? -RECENT : 0);
  const [shown, shownRuns] = [[...places.keys()], places.map((at) => runs[at])];

  const unit = { chained: CHAINED, reference: "time over the reference workload" }[scale] ?? benchmark.unit;
  const drawn = chosen.filter((line) => !chained || line.chain);
  const series = drawn.map((line) => {
    // Where a run has several steps, one that blames a commit is drawn.
    const ranked = line.steps.filter((step) => !chained || step.paired).sort((a, b) => a.paired - b.paired);
    const steps = new Map(ranked.map((step) => [step.at, step]));
    const source = chained ? line.chain : line;
    const points = places.map((at, x) => {
      const divisor = scale === "reference" ? reference[at] : 1;
      const [value, low, high] = [source.value, source.low, source.high].map((part) =>
        divisor && typeof part[at] === "number" ? part[at] / divisor : NaN,
      );
      const state = divisor ? statusOf(source.value[at] ?? line.value[at]) : "not run";
      const status = state === "measured" && Number.isNaN(value) ? "not paired" : state;
      return { x, y: value, value, low, high, status, busy: !chained && line.busy.includes(at), step: steps.get(at), onLine: !offLine.includes(at) };
    });
    return { label: cases.label(line), case: line.case, points };
  });
  if (!series.length) return [element("p", { class: "note" }, "This case was not run on this machine.")];
  const breaks = unique(drawn.flatMap((line) => line.chain?.breaks ?? []));
  const broken = breaks.map((at) => ({ at, text: "No pair joins this commit to those before it: the chain starts again" }));
  const marks = (chained ? broken : [...machineMarks, ...stored.marks])
    .map(({ at, text }) => ({ at: places.findIndex((place) => place >= at), text }))
    .filter((m) => m.at > 0)
    .sort((a, b) => a.at - b.at);

  const rows = [...places.entries()].slice(-TABLE_ROWS).reverse().map(([index, at]) => [
    [element("code", {}, runs[at][0]), element("small", {}, runs[at][2] || runs[at][1]),
      offLine.includes(at) ? element("small", {}, "Off this line of commits, so not drawn") : null],
    ...series.map(({ points }) => reading(points[index], unit)),
  ]);
  const csv = () => [
    ["machine", "benchmark", "case", "commit", "date", "subject", "value", "low", "high", "unit", "status", "step", "cause", "busy"],
    ...series.flatMap((line) =>
      line.points.map((p) => [
        machineName, name, describe(line.case), ...shownRuns[p.x], p.value, p.low, p.high, unit, p.status, p.step?.factor, p.step?.cause, p.busy ? "yes" : "",
      ]),
    ),
  ];
  const key =
    (chained
      ? "▲ ▼ a step made by a commit. Whiskers are each link's 99% interval. Baselines are not paired: see “as measured”. "
      : "▲ ▼ a step made by a commit. △ ▽ a move that is unverified, or has another cause. Whiskers span the quartiles, or a ratio's pairs. ") +
    "“range”: by one of several commits since the point before. Under the axis: ✕ failed, ! on a busy machine, ⊘ skipped, – not run, ? not paired." + (marks.length ? " Dashed lines:" : "");
  return [
    element(
      "section",
      { class: "card" },
      element("h3", {}, benchmark.title),
      element("p", { class: "muted" }, describe(series[0].case.filter(([key, value]) => series.every((line) => new Map(line.case).get(key) === value)))),
      historyChart(benchmark.title, unit, shownRuns, shown, series, marks),
      element("p", { class: "muted" }, key),
      element("ol", { class: "marks" }, marks.map((m) => element("li", {}, element("code", {}, shownRuns[m.at][0]), ` ${m.text}`))),
      actions(name, csv),
    ),
    element("h2", {}, "The newest runs"),
    element("div", { class: "card" }, table(["commit", ...series.map((line) => line.label)], rows)),
  ];
});
