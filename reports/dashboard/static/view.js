// What the interactive pages share: filters kept in the address, tables, numbers and CSV.
// Text from results only ever enters the page as a text node.
"use strict";

const site = { data: new Map(), hidden: new Set() }; // `hidden` has the labels of lines switched off
const ALL = "*";
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter((child) => child !== null));
  return node;
}

const unique = (items) => [...new Set(items)];

/** The data in data/KEY.js, loaded on first use. */
async function load(key) {
  if (!site.data.has(key)) {
    await new Promise((resolve, reject) => {
      const script = element("script", { src: `data/${key}.js` });
      script.onload = resolve;
      script.onerror = () => reject(new Error(`data/${key}.js is missing. Build the site again.`));
      document.head.append(script);
    });
  }
  return site.data.get(key);
}

/** A labelled menu. The one with the focus is kept, because a new one would forget the letters typed so far. */
function menu(name, label, options) {
  const entries = (own) => own.map(([value, text]) => new Option(text, value));
  const groups = unique(options.map(([, , group]) => group));
  const grouped = (group) => element("optgroup", { label: group }, entries(options.filter((option) => option[2] === group)));
  const select = element("select", { name }, groups.length > 1 ? groups.map(grouped) : entries(options));
  element("label", {}, label, select);
  return select.isEqualNode(document.activeElement) ? document.activeElement : select;
}

/**
 * Run `draw(pick, search, asked)` now and whenever the address changes, and show the nodes that it returns.
 * `pick` adds a filter and gives its value, so a filter may depend on those before it. Its last
 * argument turns what a link asks for into an option. An option is a value, or [value, text, group].
 * Unless a filter has the focus, a node with `data-focus` gets it.
 * `search` adds a box whose text goes to a function, with no new drawing.
 */
function showView(draw) {
  let newest = 0;
  let isByFilter = false; // whether a filter changed the address, and not a link
  async function render() {
    const turn = ++newest;
    const asked = new URLSearchParams(location.hash.slice(1));
    const shown = new URLSearchParams();
    const controls = [];
    const missing = [];
    const wasByFilter = isByFilter;
    isByFilter = false;
    site.hidden = new Set(asked.getAll("hide"));
    site.keepInAddress = keepInAddress;

    function pick(name, label, options, fallback, resolve = (text) => text) {
      const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
      const values = pairs.map(([value]) => value);
      const wanted = asked.has(name) ? resolve(asked.get(name)) : null;
      const value = [wanted, fallback, values[0]].find((v) => values.includes(v));
      if (asked.has(name) && wanted !== value) missing.push(asked.get(name));
      shown.set(name, value);
      if (pairs.length > 1) {
        const select = menu(name, label, pairs);
        select.value = value;
        select.onchange = () => {
          shown.set(name, select.value);
          isByFilter = true;
          location.hash = shown;
        };
        controls.push(select.parentNode);
      }
      return value;
    }

    function search(name, label, apply) {
      const input = element("input", { type: "search", name, value: asked.get(name) ?? "" });
      function update() {
        if (input.value) shown.set(name, input.value);
        else shown.delete(name);
        apply(input.value);
      }
      input.oninput = () => {
        update();
        keepInAddress();
      };
      update();
      controls.push(element("label", {}, label, input));
    }

    function keepInAddress() {
      shown.delete("hide");
      for (const label of site.hidden) shown.append("hide", label);
      history.replaceState(null, "", `#${shown}`);
      for (const link of document.querySelectorAll("a.share")) link.href = location.hash;
      document.body.dataset.view = location.hash;
    }

    let nodes;
    try {
      nodes = await draw(pick, search, asked);
    } catch (error) {
      nodes = [element("p", { class: "note" }, error.message)];
      console.error(error);
    }
    if (turn !== newest) return;
    if (!wasByFilter && missing.length) {
      const text = `The link asks for ${missing.join(", ")}, which these results do not have. This is the nearest view.`;
      nodes.unshift(element("p", { class: "note" }, text));
    }
    const focused = document.activeElement.name;
    const filters = document.getElementById("filters");
    for (const old of [...filters.children]) if (!controls.includes(old)) old.remove();
    controls.forEach((control, at) => filters.children[at] === control || filters.insertBefore(control, filters.children[at] ?? null));
    controls.find((label) => label.lastChild.name === focused)?.lastChild.focus();
    const view = document.getElementById("view");
    for (const canvas of document.querySelectorAll(".plot canvas")) Chart.getChart(canvas)?.destroy();
    view?.replaceChildren(...nodes);
    for (const canvas of document.querySelectorAll(".plot canvas")) canvas.paint();
    const target = wasByFilter ? null : view?.querySelector("[data-focus]");
    target?.focus({ preventScroll: true });
    target?.closest(".card").scrollIntoView({ block: target.matches(".card") ? "center" : "start" });
    keepInAddress();
  }
  addEventListener("hashchange", render);
  render();
}

/** Show only the elements whose data-NAME is one of these values. */
function showOnly(name, ...values) {
  for (const node of document.querySelectorAll(`[data-${name}]`)) {
    node.hidden = !values.includes(ALL) && !values.includes(node.dataset[name]);
  }
}

/**
 * One filter for each parameter of the lines, and a test of whether a line passes them all.
 * A parameter starts at "all" if `compared` names it, and otherwise at its value in `start`.
 */
function pickCases(pick, lines, start, compared) {
  const pairs = lines.flatMap((line) => line.case);
  const chosen = new Map();
  for (const name of unique(pairs.map(([key]) => key))) {
    const values = unique(pairs.filter(([key]) => key === name).map(([, value]) => value));
    if (values.every((value) => Number.isFinite(Number(value)))) values.sort((a, b) => a - b);
    const options = values.length > 1 ? [[ALL, "all"], ...values] : values;
    const fallback = name === compared ? ALL : new Map(start).get(name);
    chosen.set(name, pick(`p.${name}`, name, options, fallback));
  }
  return {
    passes: (line) => line.case.every(([name, value]) => [ALL, value].includes(chosen.get(name))),
    method: (line) => line.case.find(([name]) => ["method", "baseline"].includes(name))?.[1],
    label: (line) => {
      const telling = line.case.filter(([name]) => name === compared || chosen.get(name) === ALL);
      const show = ([name, value]) => (Number.isFinite(Number(value)) ? `${name}=${value}` : value);
      return telling.map(show).join(", ") || "value";
    },
  };
}

function quantity(value, unit) {
  const multiples = new Map(Object.entries(site.data.get("style").multiples)).get(unit) ?? [[1, ""]];
  const [size, symbol] = multiples.find(([s]) => Math.abs(value) >= 0.9995 * s) ?? multiples.at(-1);
  const scaled = value / size;
  const ordinary = scaled === 0 || (Math.abs(scaled) >= 1e-3 && Math.abs(scaled) < 1e7);
  const text = ordinary ? (Math.abs(scaled) < 1000 ? THREE_DIGITS : WHOLE).format(scaled) : scaled.toExponential(1).replace(".0e", "e");
  return symbol ? `${text}\u00a0${symbol}` : text;
}

/** A table cell's content: the value over its quartiles, or why there is none. */
function reading({ status, value, low, high, ratio, busy, extra }, unit) {
  if (status !== "measured") return badge(status.replace(" ", "-"), status);
  const spread = low < high ? `${quantity(low, unit)} – ${quantity(high, unit)}` : null;
  return [quantity(value, unit), ...[spread, ratio && against(...ratio), busy && "on a busy machine", extra].map(small)];
}

/** In place of a chart whose points have no value. */
function whyEmpty(points) {
  const reasons = new Map([
    ["skipped", "cannot run on this machine, or would take too long"], ["failed", "failed"],
    ["not run", "have not been run"], ["not paired", "have not been paired"], ["measured", "gave values that this axis cannot show"],
  ]);
  const found = unique(points.map((point) => reasons.get(point.status)));
  return note(`Nothing to draw: these cases ${found.join(", or ") || reasons.get("not run")}.`);
}

/** Our time over this one, from paired samples, worded as on the overview. */
function against(ratio, low, high) {
  const [figure, ...ends] = ratio <= 1 ? [1 / ratio, 1 / high, 1 / low] : [ratio, low, high];
  const range = low > 0 ? ` (${quantity(ends[0])}\u00a0–\u2060\u00a0${quantity(ends[1])})` : "";
  return `in pairs, ours is ${quantity(figure)}× ${ratio <= 1 ? "faster" : "slower"}${range}`;
}

function table(headings, rows) {
  // A phone shows no headings, so each cell carries its own.
  const cell = (tag, content, at) =>
    element(at ? tag : "th", { class: at ? "num" : "", "data-label": headings[at] }, content);
  const row = (tag, cells) => element("tr", {}, cells.map((content, at) => cell(tag, content, at)));
  const body = element("tbody", {}, rows.map((cells) => row("td", cells)));
  const head = element("thead", {}, row("th", headings));
  return element("div", { class: "scroll" }, element("table", { class: "pinned" }, head, body));
}

function csvCell(cell) {
  if (typeof cell !== "string") return Number.isFinite(cell) ? String(cell) : "";
  const isFormula = /^(\s*[=+\-@]|[\t\r])/.test(cell) && !/^-\d+\.?\d*(e[+-]?\d+)?$/.test(cell);
  return `"${isFormula ? "'" : ""}${cell.replaceAll('"', '""')}"`;
}

/** The links under a chart. `rows()` gives the CSV's header and rows when they are asked for. */
function actions(name, rows) {
  const link = element("a", { class: "download", href: "#", download: `${name}.csv` }, "CSV");
  link.onclick = () => {
    const text = rows().map((row) => `${row.map(csvCell).join(",")}\r\n`).join("");
    URL.revokeObjectURL(link.href);
    link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  };
  const [share, said] = [element("a", { class: "share" }, "Copy a link to this view"), element("span", { role: "status" })];
  share.onclick = async (event) => {
    event.preventDefault();
    try {
      await navigator.clipboard.writeText(location.href);
      said.textContent = "Copied.";
    } catch {
      said.textContent = "This browser allows no copying. The address bar has the link.";
    }
  };
  return element("p", { class: "actions" }, link, share, said);
}

const describe = (pairs) => pairs.map(([name, value]) => `${name}=${value}`).join(", ");

const note = (text) => element("p", { class: "note" }, text);
const badge = (kind, text) => element("span", { class: `badge ${kind}` }, text);
const small = (text) => (text ? element("small", {}, text) : null);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
