"use strict";

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The geometric mean of a method's ratios to the lowest value on each problem. */
function overBest(own, rows, key) {
  const lowest = (problem) => Math.min(...rows.filter((row) => row.problem === problem && row[key] > 0).map((row) => row[key]));
  return Math.exp(mean(own.filter((row) => row[key] > 0).map((row) => Math.log(row[key] / lowest(row.problem)))));
}

// A verdict stands in its method's row, so it speaks of that method.
const RIVAL = new Map([
  ["behind", ["good", "worse than ours"]], ["ahead", ["bad", "better than ours"]],
  ["level", ["neutral", "level with ours"]], ["undecided", ["unsure", "undecided"]],
  ["no interval", ["unsure", "no interval"]],
]);

/** `choice` is a kind of data or one problem, and `rows` are its own. */
function rankingCard(machine, choice, rows, stored, ours) {
  const problems = unique(rows.map((row) => row.problem)).length;
  const timed = unique(rows.filter((row) => row.seconds > 0).map((row) => row.method));
  const ranking = unique(rows.map((row) => row.method))
    .map((method) => {
      const own = rows.filter((row) => row.method === method);
      const ratios = { error: overBest(own, rows, "error"), time: timed.length > 1 ? overBest(own, rows, "seconds") : NaN };
      const versus = stored.versus.find((entry) => entry.choice === choice && entry.method === method);
      return { ...versus, ratio: versus?.value, method, own, count: own.length, ...ratios };
    })
    .sort((a, b) => (a.count < problems) - (b.count < problems) || a.error - b.error);
  const times = (ratio) => (ratio > 0 ? `${ratio < 10 ? ratio.toFixed(2) : quantity(ratio)}×` : "–");
  const cells = ({ method, count, error, time, outcome, ratio, low, high }) => [
    [method, small(count < problems ? `not ranked: only ${count} of ${plural(problems, "problem")}` : "")],
    element("b", {}, times(error)),
    times(time),
    outcome ? [badge(`plain ${RIVAL.get(outcome)[0]}`, RIVAL.get(outcome)[1]), small(ratio && `${times(ratio)} our error (${low.toFixed(2)} to ${high.toFixed(2)})`)] : "ours",
  ];
  const drawn = ranking.filter(({ count, time }) => count === problems && time > 0);
  const chart = plot("Error against time spent. The table above has its numbers.", {
    datasets: drawn.map(({ method, time, error }) => ({ label: method, method, data: [{ x: time, y: error }], pointRadius: 7, pointHoverRadius: 9, borderDash: [], showLine: false })),
    x: logAxis("CPU time over the quickest", "", drawn.map((row) => row.time)),
    y: logAxis("test error over the lowest", "", drawn.map((row) => row.error)),
    tooltip: (point) => `error ${times(point.y)}, time ${times(point.x)}`,
  });
  const listed = (own, key) => unique(own.map((row) => row[key])).join("; ");
  const csv = () => [
    ["method", "error_over_best", "time_over_best", "verdict", "error_over_ours", "low", "high", "ranked", "problems", "commits", "machine"],
    ...ranking.map(({ method, error, time, outcome, ratio, low, high, count, own }) => [
      method, error, time, RIVAL.get(outcome)?.[1] ?? "ours", ratio, low, high, count < problems ? "no" : "yes", listed(own, "problem"), listed(own, "commit"), machine,
    ]),
  ];
  return element(
    "section",
    { class: "card ranking" },
    element("h3", {}, `Ranking on ${choice}${problems > 1 ? `: ${plural(problems, "problem")}` : ""}`),
    table(["method", "error over the best", "time over the best", `against ${ours}, with a paired 99% interval`], ranking.map(cells)),
    element("p", { class: "muted" }, "Each figure is a geometric mean over the problems. At 1, a method is the best on every one."),
    drawn.length > 1 ? chart : null,
    actions(`ranking on ${choice}`, csv),
  );
}

showView((pick) => {
  const { machines, ours } = site.data.get("accuracy");
  const machine = pick("machine", "Machine", machines.map(([name]) => name));
  showOnly("machine", machine);
  const stored = new Map(machines).get(machine);
  // The oracle is told the truth, so it is no rival.
  const all = stored.rows.filter((row) => row.error > 0 && row.method !== "oracle");
  const kinds = unique(all.map((row) => row.kind)).sort();
  const problem = pick("problem", "Problems", [[ALL, "all"], ...unique([...kinds, ...all.map((row) => row.problem)])]);
  const peer = pick("peer", "Against", [[ALL, "all"], ...unique(all.map((row) => row.method)).filter((method) => method !== ours)]);
  const isShared = (row) => peer === ALL || all.some((other) => other.problem === row.problem && other.method === peer);
  const compared = all.filter((row) => (row.method === ours || [ALL, row.method].includes(peer)) && isShared(row));
  const rowsOf = (choice) => compared.filter((row) => [row.problem, row.kind].includes(choice));
  const choices = problem === ALL ? kinds : [problem];
  for (const key of ["problem", "kind"]) {
    showOnly(key, ...(problem === ALL && peer === ALL ? [ALL] : choices.flatMap(rowsOf).map((row) => row[key])));
  }
  showOnly("method", peer, ours);
  const cards = choices.filter((choice) => rowsOf(choice).length).map((choice) => rankingCard(machine, choice, rowsOf(choice), stored, ours));
  return cards.length ? cards : [note("These methods were not run on these problems, or failed.")];
});
