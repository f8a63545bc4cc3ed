// History's first view: a small trend line for each benchmark.
"use strict";

const LEAST_SPAN = Math.log(1.25); // of a trend's axis, so that noise looks like noise

function sparkline(values) {
  const heights = values.every((value) => value > 0) ? values.map(Math.log) : values;
  const [low, high] = [Math.min(...heights), Math.max(...heights)];
  const span = Math.max(high - low, LEAST_SPAN);
  const points = heights.map((height, at) => [
    values.length > 1 ? (100 * at) / (values.length - 1) : 100,
    50 - (100 * (height - (low + high) / 2)) / span,
  ]);
  const shape = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const svg = shape("svg", { viewBox: "-2 -8 104 116", preserveAspectRatio: "none", "aria-hidden": "true" });
  if (points.length) svg.append(shape("polyline", { points }), shape("polyline", { class: "newest", points: [points.at(-1), points.at(-1)] }));
  return svg;
}

/** `last` is the benchmark that the reader comes back from. */
function grid(machine, search, last) {
  const tiles = machine.benchmarks.map((benchmark) => {
    const { name, title, trend, newest: [newest], since, open, failed } = benchmark;
    const view = new URLSearchParams({ machine: machine.name, benchmark: name });
    const overall = since !== null && trend.length > 1 ? `${quantity(trend.at(-1))}× since ${machine.runs[since][0]}, in pairs` : "";
    const tile = element(
      "a",
      { class: "card tile", href: `#${view}`, title: name, ...(name === last ? { "data-focus": "" } : {}) },
      element("b", {}, title),
      small(describe(benchmark.case)),
      sparkline(trend),
      element("span", {}, newest === undefined ? "no value" : quantity(newest, benchmark.unit), " ", small(overall)),
      open ? badge("bad", plural(open, "open regression")) : null,
      failed ? badge("failed", plural(failed, "failed case")) : null,
    );
    return { tile, text: `${name} ${tile.textContent} ${benchmark.words.join(" ")}`.toLowerCase() };
  });
  const count = element("p", { class: "muted", role: "status" });
  search("search", "Search", (query) => {
    const words = query.toLowerCase().split(/\s+/);
    for (const { tile, text } of tiles) tile.hidden = !words.every((word) => text.includes(word));
    const shown = tiles.filter(({ tile }) => !tile.hidden).length;
    count.textContent = shown
      ? `${shown} of ${plural(tiles.length, "benchmark")}. Each line is one case; open it for the others.`
      : `No benchmark has all of these words in its name or parameters: ${query}`;
  });
  return [count, element("div", { class: "tiles" }, tiles.map(({ tile }) => tile))];
}
