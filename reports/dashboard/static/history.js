"use strict";

const RECENT = 100;
const TABLE_ROWS = 12;
const MOST_LABELS = 8; // of one kind on a chart
const NARROW = 500; // pixels, under which a step's size is only in the list
const TICK = 9; // pixels, for a mark at the top of the plot
const STRIP = 22; // pixels under the plot for the runs that have no value

const LEVELS = "ratio to the first paired commit";
const FLAT = [0.9, 1.1]; // the least that the axis of levels spans, so that noise looks like noise
const SPANS = { creep: " creep", range: " range" }; // steps of ours that name no one commit

const times = ({ factor }) => `${quantity(Math.max(factor, 1 / factor))}×`;
const textsOf = (marks) => unique(marks.map(({ text }) => text)); // marks that say the same share a number
const statusOf = (entry) => (typeof entry === "number" ? "measured" : (entry ?? "not run"));

/** Draws the numbered marks, the releases, the steps, and a sign for each run that has no value. */
function annotations(marks, releases, gaps) {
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
      // A label moves down until it is clear of the others.
      const taken = [];
      function label(text, colour, centre, height) {
        const half = 3.7 * text.length + 2;
        const left = Math.min(Math.max(centre, x.left + half), chart.width - half);
        while (taken.some(([other, width, at]) => Math.abs(other - left) < width + half && Math.abs(at - height) < 13)) height += 13;
        taken.push([left, half, height]);
        write(text, colour, left, height);
      }
      for (const { at } of releases) stroke(ctx, "#14304f66", 2, [], [x.getPixelForValue(at), top, x.getPixelForValue(at), bottom]);
      // Marks stay at the top edge, clear of the data. A number that has no room is only in the list.
      let clear = -Infinity;
      marks.forEach(({ at, text }) => {
        const left = x.getPixelForValue(at - 0.5);
        stroke(ctx, "#566270", 1, [], [left, top + 12, left, top + 12 + TICK]);
        if (left < clear) return;
        label(String(textsOf(marks).indexOf(text) + 1), INK, left, top + 6);
        clear = left + 22;
      });
      for (const { at, text } of releases.slice(-MOST_LABELS)) label(text.slice(0, 16), "#14304f", x.getPixelForValue(at), top + 6);
      for (const [at, status] of gaps) write(...signs[status], x.getPixelForValue(at), bottom + STRIP / 2);
      chart.data.datasets.forEach((dataset, index) => {
        if (!chart.isDatasetVisible(index)) return;
        const stepped = dataset.data.filter((point) => point.step);
        for (const point of stepped) {
          const { x: at, step } = point;
          const value = Math.max(point.y, dataset.data[dataset.data.indexOf(point) - 1]?.y ?? -Infinity);
          const [solid, hollow] = step.factor > 1 ? "▲△" : "▼▽";
          const size = stepped.length > MOST_LABELS || chart.width < NARROW ? "" : ` ${step.words || times(step)}`;
          const isBlamed = ["regression", "improvement"].includes(step.kind);
          const colour = !isBlamed ? "#566270" : step.kind === "regression" ? "#b02e0c" : "#0b6b47";
          const span = chart.width < NARROW ? "" : (SPANS[step.cause] ?? "");
          label((isBlamed ? solid : hollow) + size + span, colour, x.getPixelForValue(at), y.getPixelForValue(value) - 16);
        }
      });
    },
  };
}

function historyChart(title, unit, along, runs, shown, series, marks, releases) {
  const datasets = series
    .map(({ label, method, points }) => ({ label, method, data: points.filter((p) => p.status === "measured" && p.onLine) }))
    .filter(({ data }) => data.length);
  // No line is drawn between two levels that do not compare.
  for (const dataset of datasets.filter(({ data }) => data.some((p) => p.stretch))) {
    dataset.segment = { borderColor: ({ p0, p1 }) => (p0.raw.stretch === p1.raw.stretch ? undefined : "transparent") };
  }
  if (!datasets.length) return whyEmpty(series.flatMap(({ points }) => points));
  for (const dataset of datasets.filter(({ data }) => data.length > 40)) {
    const every = Math.ceil(dataset.data.length / 15);
    Object.assign(dataset, { borderWidth: 1.3, pointRadius: dataset.data.map((_, i) => (i % every ? 0 : 4)) });
  }
  const values = datasets.flatMap(({ data }) => data.map((p) => p.y));
  const y = values.every((value) => value > 0)
    ? logAxis({ seconds: "time", bytes: "memory" }[unit] ?? unit, unit, unit === LEVELS ? [...values, ...FLAT] : values, { headroom: 3.5 })
    : { title: { display: true, text: unit }, ticks: { callback: (value) => quantity(value, unit) } };
  const every = Math.ceil(shown.length / 12);
  const x = {
    type: "linear",
    min: shown[0] - 0.5,
    max: shown.at(-1) + 0.5,
    title: { display: true, text: `${along}, oldest first` },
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
    plugins: [annotations(marks, releases, gaps)],
  });
}

/** What changed in the machine or the libraries, between the runs that have a point. */
function environmentMarks({ environments, environmentOf, offLine }, places) {
  const known = new Map();
  return places.filter((at) => !offLine.includes(at)).flatMap((at) => {
    const facts = environments[environmentOf[at]];
    const changes = facts.filter(([key, value]) => (known.get(key) ?? value) !== value).map(([key, value]) => `${key}: ${known.get(key)} → ${value}`);
    for (const [key, value] of facts) known.set(key, value);
    return changes.length ? [{ at, text: changes.join("; ") }] : [];
  });
}

/** Where a line's values stop comparing with its earlier ones. */
function definitionMarks(lines) {
  const marks = lines.flatMap(({ definitions }) => definitions.slice(1).map(([at, version], before) => [
    at,
    version === definitions[before][1]
      ? "Its samples are taken in another way: earlier values as measured do not compare"
      : "The benchmark was redefined: earlier values are not comparable",
  ]));
  return [...new Map(marks)].map(([at, text]) => ({ at, text }));
}

/** One step in words. Values that were measured apart may seem to contradict its pairs. */
function stepItem(runs, line, label, step) {
  const [before, after] = [step.since, step.at].map((at) => line.value.findLast((value, other) => runs[other][0] === runs[at][0] && value > 0));
  const isContrary = step.paired && (after - before) * (step.factor - 1) < 0;
  const causes = { commit: runs[step.at][2], range: `One of the commits since ${runs[step.since][0]}`, creep: `A creep since ${runs[step.since][0]}` };
  return element(
    "li",
    {},
    element("code", {}, runs[step.at][0]),
    ` ${label}: ${step.words || `${times(step)} ${step.factor > 1 ? "higher" : "lower"}`}. ${causes[step.cause] ?? `Cause: ${step.cause}`}`,
    isContrary ? small(" The values as measured point the other way. They were taken apart, and the pairs side by side, so trust the pairs.") : null,
  );
}

let lastOpened = null;

showView(async (pick, search) => {
  const machines = site.data.get("history");
  const machineName = pick("machine", "Machine", machines.map((m) => m.name));
  const machine = machines.find((m) => m.name === machineName);
  const { benchmarks, runs, offLine, reference, paces } = machine;
  const name = pick("benchmark", "Benchmark", [[ALL, "all, at a glance"], ...benchmarks.map((b) => [b.name, b.title])]);
  const last = lastOpened;
  lastOpened = name;
  if (name === ALL) return grid(machine, search, last);
  const benchmark = benchmarks.find((b) => b.name === name);
  const stored = await load(benchmark.key);
  const start = benchmark.case;
  const cases = pickCases(pick, stored.lines, start, new Map(start).has("method") ? "method" : start[0]?.[0]);
  const canScale = benchmark.unit === "seconds" && reference.some(Boolean);
  const chosen = stored.lines.filter(cases.passes);
  const scale = pick("scale", "Values", [
    ...(stored.lines.some((line) => line.levels) ? [["chained", "fitted to the pairs"]] : []),
    ["measured", "as measured"],
    ...(canScale ? [["reference", "over the reference workload"]] : []),
  ]);
  const chained = scale === "chained" && chosen.some((line) => line.levels);
  const spans = [["all", "all"], ...(runs.length > RECENT ? [["recent", `the last ${RECENT}`]] : [])];
  // A commit may have been run more than once. It has one level, and needs no empty places.
  const hasValue = (at) => chosen.some((line) => line.value[at] !== null);
  const placeOf = new Map([...runs.keys()].sort((a, b) => hasValue(a) - hasValue(b)).map((at) => [runs[at][0], at]));
  const isShown = (at) => placeOf.get(runs[at][0]) === at || (!chained && hasValue(at));
  const places = [...runs.keys()].filter(isShown).slice(pick("runs", "Runs", spans) === "recent" ? -RECENT : 0);
  const [shown, shownRuns] = [[...places.keys()], places.map((at) => runs[at])];

  const unit = chained ? LEVELS : scale === "reference" ? "time over the reference workload" : benchmark.unit;
  const drawn = chosen.filter((line) => !chained || line.levels);
  const series = drawn.map((line) => {
    // Where a run has several steps, one that blames a commit is drawn.
    const ranked = line.steps.filter((step) => !chained || step.paired).sort((a, b) => a.paired - b.paired);
    const steps = new Map(ranked.map((step) => [!chained && hasValue(step.at) ? step.at : placeOf.get(runs[step.at][0]), step]));
    const source = chained ? line.levels : line;
    const points = places.map((at, x) => {
      const divisor = scale === "reference" ? reference[at] : 1;
      const entry = chained ? source.entryOf[at] : at;
      const [value, low, high] = [source.value, source.low, source.high].map((part) =>
        divisor && typeof part[entry] === "number" ? part[entry] / divisor : NaN,
      );
      const state = divisor ? statusOf(source.value[entry] ?? line.value[at]) : "not run";
      const status = state === "measured" && Number.isNaN(value) ? "not paired" : state;
      return { x, y: value, value, low, high, status, stretch: source.stretch?.[entry], busy: !chained && line.busy.includes(at), extra: line.extra[at], step: steps.get(at), onLine: !offLine.includes(at) };
    });
    return { label: cases.label(line), method: cases.method(line), case: line.case, line, points };
  });
  if (!series.length) return [whyEmpty([])];
  const breaks = unique(drawn.flatMap(({ levels }) => unique(levels?.stretch ?? []).slice(1).map((own) => levels.entryOf.indexOf(levels.stretch.indexOf(own)))));
  const broken = breaks.map((at) => ({ at, text: "No pair joins this commit to those before it: the levels start again at 1" }));
  const paceMarks = paces.map(({ at, factor }) => ({ at, text: `The machine's speed changed: the reference workload took ${factor.toFixed(2)}× as long as before` }));
  const changes = (chained ? broken : [...environmentMarks(machine, places.filter(hasValue)), ...paceMarks, ...definitionMarks(drawn)])
    .map(({ at, text }) => ({ at: places.findIndex((place) => place >= at), text }))
    .filter((m) => m.at > 0);
  const marks = unique(changes.map((m) => m.at)).sort((a, b) => a - b)
    .map((at) => ({ at, text: changes.filter((m) => m.at === at).map((m) => m.text).join(". ") }));
  const releases = machine.releases.map(([at, text]) => ({ at: places.indexOf(placeOf.get(runs[at][0])), text }))
    .filter(({ at }, index, all) => at >= 0 && all.findIndex((other) => other.at === at) === index);
  const stepItems = series.flatMap(({ line, label, points }) => points.filter((p) => p.step).map((p) => [p.x, line, label, p.step]))
    .sort(([a], [b]) => b - a).slice(0, RECENT).map(([, ...step]) => stepItem(runs, ...step));

  const rows = [...places.entries()].slice(-TABLE_ROWS).reverse().map(([index, at]) => [
    [element("code", {}, runs[at][0]), element("small", {}, runs[at][2] || runs[at][1]),
      offLine.includes(at) ? element("small", {}, "Off this line of commits, so not drawn") : null],
    ...series.map(({ points }) => reading(points[index], unit)),
  ]);
  const csv = () => [
    ["machine", "benchmark", "case", "commit", "date", "subject", "value", "low", "high", "unit", "status", "step", "cause", "busy", "extra_info", "release"],
    ...series.flatMap((line) =>
      line.points.map((p) => [
        machineName, name, describe(line.case), ...shownRuns[p.x].slice(0, 3), p.value, p.low, p.high, unit, p.status, p.step?.words || p.step?.factor, p.step?.cause, p.busy ? "yes" : "", p.extra, releases.find(({ at }) => at === p.x)?.text,
      ]),
    ),
  ];
  const key =
    (chained
      ? "▲ ▼ a step made by a commit. Whiskers are the 99% interval of the ratio to the point before. Baselines are not paired: see “as measured”. "
      : "▲ ▼ a step made by a commit. △ ▽ a move that is unverified, or has another cause. Whiskers span the quartiles, or a ratio's pairs. ") +
    "“range”: by one of several commits since the point before. Under the axis: ✕ failed, ! on a busy machine, ⊘ skipped, – not run, ? not paired." + (releases.length ? " Solid lines are releases." : "") + (marks.length ? " Ticks at the top:" : "");
  return [
    element(
      "section",
      { class: "card" },
      element("a", { href: `#${new URLSearchParams({ machine: machineName, benchmark: ALL })}` }, "← All benchmarks"),
      element("h3", { tabindex: -1, ...(last === ALL ? { "data-focus": "" } : {}) }, benchmark.title),
      scale === "chained" && !chained ? note("These cases have no pairs, so their values are drawn as measured.") : null,
      element("p", { class: "muted" }, describe(series[0].case.filter(([key, value]) => series.every((line) => new Map(line.case).get(key) === value)))),
      benchmark.higherIsBetter ? element("p", { class: "muted" }, "Higher is better.") : null,
      historyChart(benchmark.title, unit, machine.hasCommits ? "commits" : "runs", shownRuns, shown, series, marks, releases),
      element("p", { class: "muted" }, key),
      element("ol", { class: "marks" }, textsOf(marks).map((text) => {
        const commits = unique(marks.filter((m) => m.text === text).map((m) => shownRuns[m.at][0]));
        return element("li", {}, commits.flatMap((commit) => [element("code", {}, commit), " "]), text);
      })),
      stepItems.length ? element("h4", {}, "Steps, newest first") : null,
      element("ul", { class: "found" }, stepItems),
      actions(name, csv),
    ),
    element("h2", {}, "The newest runs"),
    element("div", { class: "card" }, table([machine.hasCommits ? "commit" : "run", ...series.map((line) => line.label)], rows)),
  ];
});
