"use strict";

const MOST_COLUMNS = 8;
const AXIS_NAMES = new Map([["n_features", "features, D"], ["n_rows", "rows, N"], ["n_targets", "targets, M"]]);

function scalingCard(machine, panel, cases) {
  const { unit, axis } = panel;
  const lines = panel.lines.filter(cases.passes);
  const datasets = lines
    .map((line) => ({
      label: cases.label(line),
      method: cases.method(line),
      data: line.points.filter((p) => p.value > 0).map((p) => ({ ...p, x: p.size, y: p.value })),
    }))
    .filter((dataset) => dataset.data.length);
  const drawn = datasets.flatMap((dataset) => dataset.data);
  const drawnSizes = unique(drawn.map((p) => p.x)).sort((a, b) => a - b);
  const chart = drawn.length
    ? plot(`${panel.title}. The table below has its numbers.`, {
        datasets,
        x: logAxis(AXIS_NAMES.get(axis) ?? axis, "", drawnSizes, { ticksAt: drawnSizes.length <= 8 ? drawnSizes : null }),
        y: logAxis({ seconds: "time", bytes: "memory" }[unit] ?? unit, unit, drawn.map((p) => p.y)),
        tooltip: (p) => [`${quantity(p.y, unit)} at ${axis} = ${quantity(p.x)}`, `commit ${p.commit}`],
      })
    : whyEmpty(lines.flatMap((line) => line.points));

  const sizes = unique(lines.flatMap((line) => line.points.map((p) => p.size))).sort((a, b) => a - b);
  const exponent = (fit) =>
    fit ? [element("b", {}, fit.slope.toFixed(2)), element("small", {}, `${quantity(fit.from)} to ${quantity(fit.to)}`)] : "–";
  const commits = unique(lines.flatMap((line) => line.points).filter((p) => p.status === "measured").map((p) => p.commit));
  const cell = (p = { status: "not run" }) => reading({ ...p, extra: p.commit !== commits[0] && `at ${p.commit}` }, unit);
  const cells = (line) => [exponent(line.fit), ...sizes.map((size) => cell(line.points.find((p) => p.size === size)))];
  const symbol = AXIS_NAMES.get(axis)?.at(-1) ?? axis;
  const grid = [["", "exponent", ...sizes.map((size) => `${symbol} = ${quantity(size)}`)], ...lines.map((line) => [cases.label(line), ...cells(line)])];
  // Each line has a row, unless there are too many sizes to fit across the page.
  const [headings, ...rows] = sizes.length <= Math.max(MOST_COLUMNS, lines.length) ? grid : grid[0].map((_, at) => grid.map((row) => row[at]));
  const csv = () => [
    ["machine", "benchmark", "case", axis, "value", "low", "high", "unit", "status", "commit", "exponent", "our_speed_up_in_pairs"],
    ...lines.flatMap((line) =>
      line.points.map((p) => [
        machine, panel.name, describe(line.case), p.size, p.value, p.low, p.high, unit, p.status, p.commit, line.fit?.slope, p.ratio && 1 / p.ratio[0],
      ]),
    ),
  ];
  return element(
    "section",
    { class: "card sizes" },
    element("h3", {}, panel.title),
    panel.heldFixed ? element("p", { class: "muted" }, `Held fixed: ${panel.heldFixed}.`) : null,
    chart,
    table(headings, rows),
    commits.length ? element("p", { class: "muted" }, `Measured at ${commits[0]}${commits.length > 1 ? ", unless a cell names another commit" : ""}.`) : null,
    actions(panel.name, csv),
  );
}

showView((pick, _, asked) => {
  const machines = new Map(site.data.get("scaling"));
  const machine = pick("machine", "Machine", [...machines.keys()]);
  const all = machines.get(machine);
  if (!all.length) return [element("p", { class: "note" }, "No benchmark on this machine has a size to vary.")];
  const also = (suite) => (all.filter((p) => p.suite === suite).slice(1).some((p) => p.unit === "bytes") ? " (and memory)" : "");
  const firsts = unique(all.map((p) => p.suite)).map((suite) => all.find((p) => p.suite === suite));
  const titles = firsts.map(({ suite, title, group }) => [suite, title + also(suite), group]);
  const suite = pick("suite", "Suite", titles);
  const panels = all.filter((panel) => panel.suite === suite);
  const lines = panels.flatMap((panel) => panel.lines);
  const start = (lines.find((line) => line.points.some((p) => p.value > 0)) ?? lines[0]).case;
  const cases = pickCases(pick, lines, start, start[0]?.[0]);
  const cards = panels.map((panel) => scalingCard(machine, panel, cases));
  const isDropped = asked.has("p.dtype") && !lines.some((line) => new Map(line.case).has("dtype"));
  return [...(isDropped ? [note("This suite has no choice of precision, so that filter does not apply.")] : []), ...cards];
});
