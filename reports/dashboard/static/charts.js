// Chart.js in the house style: every line has its own marker and dashes, as in the figures.
"use strict";

const INK = "#17212b";
// Matplotlib's marker codes, as Chart.js's style and rotation.
const MARKERS = {
  o: ["circle", 0], s: ["rect", 0], D: ["rectRot", 0], X: ["crossRot", 0], P: ["cross", 0],
  "*": ["star", 0], "^": ["triangle", 0], ">": ["triangle", 90], v: ["triangle", 180], "<": ["triangle", 270],
};

Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.size = 13;
Chart.defaults.color = "#3c4753";
Chart.defaults.borderColor = "#e7eaee";

/** The datasets, each with a look of its own. Where methods are compared, each has its colour. */
function styled(datasets) {
  const { methodLooks, otherLooks } = site.data.get("style");
  const lookOf = new Map(Object.entries(methodLooks));
  const methods = datasets.map((dataset) => dataset.method);
  const isByMethod = datasets.length === 1 || unique(methods).length > 1;
  const hasTwins = unique(methods).length < methods.length;
  return datasets.map((dataset, slot) => {
    const other = otherLooks[slot % otherLooks.length];
    const own = (isByMethod && lookOf.get(dataset.method)) || lookOf.get(dataset.label) || other;
    const [colour] = own;
    const [, marker, dashes] = hasTwins ? other : own;
    const [pointStyle, rotation] = MARKERS[marker];
    return {
      borderColor: colour,
      backgroundColor: slot < otherLooks.length || !hasTwins ? colour : "#fff",
      borderDash: [...dashes].map((length) => 2 * length),
      borderWidth: 2,
      pointBorderWidth: 2,
      pointRadius: 4.5,
      pointHoverRadius: 7,
      pointStyle,
      rotation,
      hidden: site.hidden.has(dataset.label),
      ...dataset,
    };
  });
}

/** A log axis with round ticks, however few or many decades it spans. */
function logAxis(title, unit, values, { headroom = 1, ticksAt = null } = {}) {
  const [low, high] = values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, 0]);
  const margin = Math.max(1.12, (high / low) ** 0.05);
  const [min, max] = values.length ? [low / margin, high * margin ** headroom] : [1, 10];
  const span = max / min;
  const dense = [1, 1.1, 1.2, 1.4, 1.6, 1.8, 2, 2.25, 2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9];
  const mantissas = span > 1000 ? [1] : span > 8 ? [1, 2, 5] : span > 2.5 ? [1, 1.5, 2, 3, 5, 7] : dense;
  const ticks = [];
  for (let power = Math.floor(Math.log10(min)); power <= Math.log10(max); power++) {
    ticks.push(...mantissas.map((m) => m * 10 ** power).filter((v) => v >= min && v <= max));
  }
  return {
    type: "logarithmic",
    min,
    max,
    title: { display: true, text: title },
    afterBuildTicks: (axis) => (axis.ticks = (ticksAt ?? ticks).map((value) => ({ value }))),
    ticks: { maxRotation: 0, callback: (value) => quantity(value, unit) },
  };
}

function stroke(context, colour, width, dashes, ...segments) {
  context.save();
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.setLineDash(dashes);
  context.beginPath();
  for (const [x1, y1, x2, y2] of segments) {
    context.moveTo(x1, y1);
    context.lineTo(x2, y2);
  }
  context.stroke();
  context.restore();
}

/** Draws each point's quartiles. */
const whiskers = {
  id: "whiskers",
  beforeDatasetDraw({ ctx, data, scales: { x, y }, chartArea }, { index }) {
    const dataset = data.datasets[index];
    const crowded = dataset.data.length > 100;
    const height = (value) => Math.min(chartArea.bottom, Math.max(chartArea.top, y.getPixelForValue(value)));
    const segments = dataset.data.filter((point) => point.low < point.high).flatMap((point) => {
      const [at, low, high] = [x.getPixelForValue(point.x), height(point.low), height(point.high)];
      const caps = crowded ? [] : [[at - 7, low, at + 7, low], [at - 7, high, at + 7, high]];
      return [[at, low, at, high], ...caps];
    });
    stroke(ctx, dataset.borderColor + (crowded ? "33" : "aa"), 1, [], ...segments);
  },
};

/** The address hides a line by its label, so every chart and legend of the page follows it. */
function showLines() {
  for (const button of document.querySelectorAll(".legend button")) button.setAttribute("aria-pressed", !site.hidden.has(button.textContent));
  for (const chart of Object.values(Chart.instances)) {
    chart.data.datasets.forEach((dataset, index) => chart.setDatasetVisibility(index, !site.hidden.has(dataset.label)));
    chart.update();
  }
}

/** A button that shows or hides a line. Unlike Chart.js's own legend, these wrap and take keys. */
function legendButton(dataset) {
  const sample = element("canvas", { width: 72, height: 32, "aria-hidden": "true" });
  const context = sample.getContext("2d");
  context.scale(2, 2);
  if (dataset.showLine !== false) stroke(context, dataset.borderColor, 2, dataset.borderDash, [0, 8, 36, 8]);
  Object.assign(context, { strokeStyle: dataset.borderColor, fillStyle: dataset.backgroundColor, lineWidth: 2 });
  Chart.helpers.drawPoint(context, { pointStyle: dataset.pointStyle, rotation: dataset.rotation, radius: 4.5, borderWidth: 2 }, 18, 8);
  const button = element("button", { type: "button", "aria-pressed": !dataset.hidden }, sample, dataset.label);
  button.onclick = () => {
    if (!site.hidden.delete(dataset.label)) site.hidden.add(dataset.label);
    showLines();
    site.keepInAddress();
  };
  return button;
}

/** A chart's box. It is painted once it is in the page, where it has a size. */
function plot(description, { datasets, x, y, tooltip, plugins = [] }) {
  const canvas = element("canvas", { role: "img", "aria-label": description });
  const lines = styled(datasets);
  canvas.paint = () =>
    new Chart(canvas, {
      type: "line",
      data: { datasets: lines },
      plugins: [whiskers, ...plugins],
      options: {
        animation: false,
        maintainAspectRatio: false,
        parsing: false,
        interaction: { mode: "nearest", intersect: false },
        scales: { x, y },
        plugins: {
          legend: { display: false },
          tooltip: {
            usePointStyle: true,
            callbacks: { title: ([item]) => item.dataset.label, label: (item) => tooltip(item.raw) },
          },
        },
      },
    });
  const legend = element("div", { class: "legend", role: "group", "aria-label": "Lines" }, lines.map(legendButton));
  return element("div", {}, element("div", { class: "plot" }, canvas), legend);
}
