"use strict";

showView((pick) => {
  const machines = new Map(site.data.get("accuracy"));
  const machine = pick("machine", "Machine", [...machines.keys()]);
  showOnly("machine", machine);
  const problem = pick("problem", "Problem", unique(machines.get(machine).map((row) => row.problem)));
  const rows = machines.get(machine).filter((row) => row.problem === problem);
  // The oracle fits nothing, so its time says nothing.
  const drawn = rows.filter((row) => row.error > 0 && row.seconds > 0 && row.method !== "oracle");
  const title = `Error against time spent: ${problem}`;
  const chart = plot(`${title}. The table below has its numbers.`, {
    datasets: drawn.map((row) => ({ label: row.method, data: [{ x: row.seconds, y: row.error }], pointRadius: 7, pointHoverRadius: 9, borderDash: [] })),
    x: logAxis("CPU time of a fit", "seconds", drawn.map((row) => row.seconds)),
    y: logAxis("test error, 1 − R²", "", drawn.map((row) => row.error)),
    tooltip: (point) => `error ${quantity(point.y)} in ${quantity(point.x, "seconds")}`,
  });
  const columns = ["problem", "method", "error", "seconds", "status", "commit", "measured_on"];
  return [
    element(
      "section",
      { class: "card" },
      element("h3", {}, title),
      drawn.length ? chart : element("p", { class: "note" }, "No method has both an error and a time here."),
      element("p", { class: "muted" }, "Down is more accurate, and left is quicker."),
      actions("error-against-time", () => [columns, ...rows.map((row) => columns.map((key) => row[key]))]),
    ),
  ];
});
