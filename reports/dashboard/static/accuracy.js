"use strict";

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The geometric mean of a method's ratios to the lowest value on each problem. */
function overBest(own, rows, key) {
  const lowest = (problem) => Math.min(...rows.filter((row) => row.problem === problem && row[key] > 0).map((row) => row[key]));
  return Math.exp(mean(own.filter((row) => row[key] > 0).map((row) => Math.log(row[key] / lowest(row.problem)))));
}

showView((pick) => {
  const { machines, ours } = site.data.get("accuracy");
  const machine = pick("machine", "Machine", machines.map(([name]) => name));
  showOnly("machine", machine);
  const stored = new Map(machines).get(machine);
  // The oracle is told the truth, so it is no rival.
  const all = stored.rows.filter((row) => row.error > 0 && row.method !== "oracle");
  const problem = pick("problem", "Problems", [[ALL, "all"], ...unique([...all.map((row) => row.kind), ...all.map((row) => row.problem)])]);
  const peer = pick("peer", "Against", [[ALL, "all"], ...unique(all.map((row) => row.method)).filter((method) => method !== ours)]);
  const rows = all.filter((row) => [ALL, row.problem, row.kind].includes(problem) && (row.method === ours || [ALL, row.method].includes(peer)));
  if (!rows.length) return [element("p", { class: "note" }, "No method has an error here.")];

  const problems = unique(rows.map((row) => row.problem)).length;
  const ranking = unique(rows.map((row) => row.method))
    .map((method) => {
      const own = rows.filter((row) => row.method === method);
      const ratios = { error: overBest(own, rows, "error"), time: overBest(own, rows, "seconds") };
      const versus = stored.versus.find((entry) => entry.choice === problem && entry.method === method);
      return { ...versus, ratio: versus?.value, method, count: own.length, ...ratios };
    })
    .sort((a, b) => (a.count < problems) - (b.count < problems) || a.error - b.error);
  const times = (ratio) => (ratio > 0 ? `${ratio < 10 ? ratio.toFixed(2) : quantity(ratio)}×` : "–");
  const kinds = { ahead: "good", level: "neutral", behind: "bad", "no interval": "unsure" };
  const cells = ({ method, count, error, time, outcome, ratio, low, high }) => [
    [method, small(count < problems ? `not ranked: only ${count} of ${plural(problems, "problem")}` : "")],
    element("b", {}, times(error)),
    times(time),
    outcome ? [badge(kinds[outcome], outcome), small(ratio && `${times(ratio)} its error (${low.toFixed(2)} to ${high.toFixed(2)})`)] : "–",
  ];
  const drawn = ranking.filter(({ count, time }) => count === problems && time > 0);
  const chart = plot("Error against time spent. The table above has its numbers.", {
    datasets: drawn.map((row) => ({ label: row.method, data: [{ x: row.time, y: row.error }], pointRadius: 7, pointHoverRadius: 9, borderDash: [] })),
    x: logAxis("CPU time over the quickest", "", drawn.map((row) => row.time)),
    y: logAxis("test error over the lowest", "", drawn.map((row) => row.error)),
    tooltip: (point) => `error ${times(point.y)}, time ${times(point.x)}`,
  });
  const columns = ["method", "count", "error", "time", "outcome", "ratio", "low", "high"];
  return [
    element(
      "section",
      { class: "card", id: "ranking" },
      element("h3", {}, `Ranking over ${problems > 1 ? plural(problems, "problem") : rows[0].problem}`),
      table(["method", "error over the best", "time over the best", `${ours} against it, with a paired 99% interval`], ranking.map(cells)),
      element("p", { class: "muted" }, "Each figure is a geometric mean over the problems. At 1, a method is the best on every one."),
      actions("ranking", () => [columns, ...ranking.map((row) => columns.map((key) => row[key]))]),
    ),
    ...(drawn.length ? [element("section", { class: "card" }, element("h3", {}, "Error against time spent"), chart)] : []),
  ];
});
