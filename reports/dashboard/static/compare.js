// Two commits, case by case. The levels, verdicts and tolerances are all read from the site's data.
"use strict";

// Each verdict's badge and its words in the sentence, in the order of the table.
const VERDICTS = new Map([
  ["worse", ["bad", "is worse in"]], ["failed", ["failed", "fails in"]], ["better", ["good", "is better in"]],
  ["accepted", ["neutral plain", "has an accepted loss in"]], ["unverified", ["unsure", "has an unverified move in"]],
  ["unchanged", ["neutral", "is unchanged in"]], ["not compared", ["not-run", "cannot be compared in"]],
]);
const MOVED = ["worse", "failed", "better", "accepted", "unverified"];
const WORDS = { regression: "worse", improvement: "better", inconclusive: "unverified", unchanged: "unchanged" };
const MOST_ALIKE = 3; // rows of one benchmark with one verdict, before the rest are folded away
const ROUNDING = 0.005; // of three digits; a ratio that is further from the quotient of its values says so
const SHORTEST_HASH = 4; // as in git

/** A machine's commits, newest first. Runs of edits, and another project's further runs, get a number. */
function choicesOf({ runs, releases, isOurs }) {
  const [seen, releaseAt, choices] = [new Map(), new Map(releases), new Map()];
  runs.forEach(([label, date, subject, commit], at) => {
    seen.set(label, (seen.get(label) ?? 0) + 1);
    const isNumbered = seen.get(label) > 1 && (!isOurs || label.endsWith("+edits"));
    const [id, release] = [isNumbered ? `${label} (${seen.get(label)})` : label, releaseAt.get(at)];
    const text = release ? `${release}: ${id} ${date}` : `${id} ${date} ${subject.slice(0, 40)}`;
    choices.set(id, { at, own: [at, ...(choices.get(id)?.own ?? [])], id, label, commit, release, text });
  });
  return [...choices.values()].reverse();
}

/** The commit that a link names: by its id, its release, or a start of its hash that no other has. */
function named(choices, text) {
  const begun = text.length >= SHORTEST_HASH ? choices.filter((c) => c.commit.startsWith(text.toLowerCase())) : [];
  const byHash = unique(begun.map((c) => c.commit)).length === 1 ? begun.find((c) => !c.label.endsWith("+edits")) ?? begun[0] : null;
  return (choices.find((c) => c.id === text) ?? choices.find((c) => c.release === text) ?? byHash)?.id;
}

/** `runs` supply its values: its own, newest first, and then those of commits with the same core. */
function sideOf(machine, choice) {
  const { at, own, id, release } = choice;
  const place = machine.places[at];
  const alike = [...machine.places.keys()].filter((run) => place >= 0 && machine.isOurs && machine.places[run] === place).reverse();
  const environment = new Map([["machine", machine.name], ...machine.environments[machine.environmentOf[at]]]);
  return { ...choice, machine, place, environment, runs: unique([...own, ...alike]), name: release ? `${release} (${id})` : id };
}

function pickSide(pick, side, title, usual) {
  const machines = site.data.get("history");
  const name = pick(`${side}Machine`, `${title} machine`, machines.map((m) => m.name), usual.machine);
  const machine = machines.find((m) => m.name === name);
  const choices = choicesOf(machine);
  const options = [...choices.filter((c) => c.release), ...choices.filter((c) => !c.release)].map((c) => [c.id, c.text]);
  const id = pick(side, title, options, usual.choice(choices)?.id, (text) => named(choices, text));
  return sideOf(machine, choices.find((c) => c.id === id));
}

/** Each case of a side, by benchmark and parameters. */
async function casesOf({ machine, runs, own }) {
  const files = await Promise.all(machine.benchmarks.map((benchmark) => load(benchmark.key)));
  return new Map(machine.benchmarks.flatMap((benchmark, index) => files[index].lines.map((line) => {
    const at = runs.find((run) => line.value[run] !== null) ?? runs[0];
    const status = typeof line.value[at] === "number" ? "measured" : (line.value[at] ?? "not run");
    const value = status === "measured" ? line.value[at] : NaN;
    const [, version, sampling] = line.definitions.findLast(([since]) => since <= at) ?? [];
    const extra = own.includes(at) ? line.extra[at] : `at ${machine.runs[at][0]}, with the same core`;
    const taken = { at, status, value, low: line.low[at] ?? value, high: line.high[at] ?? value, busy: line.busy.includes(at), extra };
    return [JSON.stringify([benchmark.name, line.case]), { benchmark, line, definition: `${version} ${sampling}`, ...taken }];
  })));
}

async function inflate(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Uint8Array(await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).arrayBuffer());
}

/** What a case's levels say of two commits. If the later has no level, `upTo` names the last that has one. */
async function byLevels(levels, base, head) {
  if (!levels || base.machine !== head.machine || Math.min(base.place, head.place) < 0) return null;
  const [first, last] = [base.at, head.at].sort((a, b) => a - b);
  const newest = levels.entryOf.findLastIndex((entry, at) => at <= last && entry !== null);
  const isCarried = levels.entryOf[last] === null;
  const [from, to] = [base.at, head.at].map((at) => levels.entryOf[at === last ? newest : at]);
  if (levels.entryOf[first] === null || (isCarried && from === to)) return null;
  const { verdicts, leastMargin, growth } = site.data.get("lookup");
  const [codes, count] = [await (levels.codes ??= inflate(levels.lookup)), levels.value.length];
  const [verdict, size] = [0, count].map((offset) => codes[(offset + from) * count + to]);
  if (!verdicts[verdict]) return null;
  const [ratio, margin] = [levels.value[to] / levels.value[from], Math.exp(size && leastMargin * growth ** size)];
  const upTo = isCarried ? head.machine.runs[newest][0] : "";
  return { ratio, low: ratio / margin, high: ratio * margin, verdict: WORDS[verdicts[verdict]], evidence: "paired", upTo };
}

/** Two values that no pairs join. Past its ceiling a move is unverified, unless its steps have settled it. */
function byValues(before, after) {
  if (before?.status !== "measured" || after?.status !== "measured") return { verdict: "not compared", evidence: "in one run" };
  if (before.definition !== after.definition) return { verdict: "not compared", evidence: "redefined" };
  const ratios = before.low > 0 && after.low > 0 ? { ratio: after.value / before.value, low: after.low / before.high, high: after.high / before.low } : {};
  const [lower, higher] = [before, after].sort((a, b) => a.value - b.value);
  if (higher.value <= lower.line.ceiling[lower.at]) return { ...ratios, verdict: "unchanged", evidence: "unpaired" };
  const key = [before, after].map((side) => after.line.steps.filter(({ at }) => at <= side.at).length).join(" ");
  const settled = before.line === after.line && after.line.settled?.[key];
  return { ...ratios, verdict: WORDS[settled || "inconclusive"], evidence: settled ? "repeatable" : "unpaired" };
}

/** A loss is accepted if Changes says so of every regression between the two commits that is not fixed. */
function withState(found, line, base, head) {
  if (found.verdict !== "worse") return found;
  const states = line.steps.filter(({ at }) => base.at < at && at <= head.at).map(({ state }) => state);
  if (!states.includes("accepted")) return found;
  return states.includes("open") ? { ...found, evidence: `${found.evidence}; partly accepted` } : { ...found, verdict: "accepted" };
}

/** Ours come first, and then each verdict's largest moves. */
function inOrder(rows) {
  const verdicts = [...VERDICTS.keys()];
  const size = (row) => Math.abs(Math.log(row.ratio ?? 1));
  return rows.sort((a, b) => b.line.blames - a.line.blames || verdicts.indexOf(a.verdict) - verdicts.indexOf(b.verdict) || size(b) - size(a));
}

/** A row for each case that either side has. Pairs that end at an older core give no verdict, and go to `earlier`. */
async function rowsOf(base, head) {
  await load("lookup");
  // One after the other, so that a file is loaded once and both sides share its lines.
  const [baseCases, headCases] = [(base.cases ??= await casesOf(base)), (head.cases ??= await casesOf(head))];
  const rows = [];
  for (const key of unique([...headCases.keys(), ...baseCases.keys()])) {
    const [before, after] = [baseCases.get(key), headCases.get(key)];
    const { benchmark, line } = after ?? before;
    const fitted = await byLevels(after?.line.levels, base, head);
    const paired = fitted && withState(fitted, line, base, head);
    const hasFailed = after?.status === "failed" && before?.status === "measured";
    const found = hasFailed ? { verdict: "failed" } : paired && !paired.upTo ? paired : withState(byValues(before, after), line, base, head);
    const hasValue = [before, after].some((side) => ["measured", "failed"].includes(side?.status));
    if (paired || hasValue) rows.push({ benchmark, line, before, after, ...found, earlier: paired?.upTo ? paired : null });
  }
  return inOrder(rows);
}

/** `rows` are those of the project's own code. */
function summary(base, head, rows) {
  const parts = [...VERDICTS].flatMap(([verdict, [, words]]) => {
    const own = rows.filter((row) => row.verdict === verdict);
    const benchmarks = unique(own.map((row) => row.benchmark.name)).length;
    const spread = MOVED.includes(verdict) && benchmarks < own.length ? ` of ${plural(benchmarks, "benchmark")}` : "";
    return own.length ? [`${words} ${plural(own.length, "case")}${spread}`] : [];
  });
  const listed = new Intl.ListFormat("en-GB").format(parts) || "cannot be compared in any case";
  const where = base.machine === head.machine ? "" : ` on ${head.machine.name}`;
  return `Against ${base.name} on ${base.machine.name}, the code of ${head.name}${where} ${listed}.`;
}

function extremes(rows) {
  return [["better", "gain"], ["worse", "loss"], ["accepted", "accepted loss"]].flatMap(([verdict, word]) => {
    const row = rows.find((other) => other.verdict === verdict && other.ratio);
    const where = row?.line.case.length ? ` (${describe(row.line.case)})` : "";
    return row ? [element("p", {}, `Largest ${word}: ${row.benchmark.title}${where}, ${quantity(row.ratio)}×${row.evidence.replace(/^\w+/, "")}.`)] : [];
  });
}

function cells(row, base, head) {
  const view = new URLSearchParams([
    ["machine", (row.after ? head : base).machine.name], ["benchmark", row.benchmark.name],
    ...row.line.case.map(([name, value]) => [`p.${name}`, value]),
  ]);
  const range = row.low < row.high ? `${quantity(row.low)} to ${quantity(row.high)}` : "";
  const isApart = Math.abs(Math.log(row.after?.value / row.before?.value / row.ratio)) > ROUNDING;
  const way = row.verdict === "unverified" && row.evidence === "unpaired" ? `; looks ${row.after.value > row.before.value === row.benchmark.higherIsBetter ? "better" : "worse"}` : "";
  const value = (side) => (row.evidence?.startsWith("paired") && side.status === "not run" ? small("only paired") : reading(side, row.benchmark.unit));
  return [
    [element("a", { href: `history.html#${view}` }, row.benchmark.title), small(describe(row.line.case))],
    ...(row.upTo ? [element("code", {}, row.upTo)] : [row.before, row.after].map((side) => value(side ?? { status: "not run" }))),
    row.ratio ? [element("b", {}, `${quantity(row.ratio)}×`), small(range), small(isApart && !row.upTo ? "in pairs, not from the two values" : "")] : row.before?.value === 0 && row.after?.value ? "from zero" : "–",
    [badge(VERDICTS.get(row.verdict)[0], row.verdict), small((row.evidence ?? "") + way)],
  ];
}

/** Folds away a benchmark's further rows of one verdict, so that its many cases do not bury the others. */
function fold(box, rows) {
  const nodes = [...box.querySelectorAll("tbody tr")];
  const groups = rows.map((row) => `${row.verdict} ${row.benchmark.name}`);
  for (const group of unique(groups)) {
    const own = nodes.filter((_, at) => groups[at] === group);
    const rest = own.slice(MOST_ALIKE);
    if (rest.length < 2) continue;
    const button = element("button", { type: "button", class: "unfold" }, `Show ${plural(rest.length, "more such case")}`);
    button.onclick = () => {
      for (const node of rest) node.hidden = false;
      rest[0].querySelector("a").focus();
      button.remove();
    };
    for (const node of rest) node.hidden = true;
    own[MOST_ALIKE - 1].firstChild.append(button);
    own[MOST_ALIKE - 1].after(...rest);
  }
  return box;
}

showView(async (pick) => {
  const head = pickSide(pick, "head", "Head", { choice: ([newest]) => newest });
  const { machine } = head;
  const other = site.data.get("history").find((each) => each !== machine);
  const isEarlier = (c) => c.at < head.at && c.label !== head.label;
  const hasOtherCore = (c) => isEarlier(c) && machine.places[c.at] >= 0 && machine.places[c.at] !== head.place;
  const base = pickSide(pick, "base", "Base", {
    machine: (choicesOf(machine).length > 1 ? machine : other ?? machine).name,
    choice: (all) => all.find((c) => c.release && hasOtherCore(c)) ?? all.find(hasOtherCore) ?? all.find(isEarlier) ?? all.find((c) => c.id !== head.id),
  });
  const show = pick("show", "Cases", [["moved", "that moved"], [ALL, "all"]]);

  const rows = await rowsOf(base, head);
  const isShown = (row) => show === ALL || MOVED.includes(row?.verdict);
  const shown = rows.filter(isShown);
  const isOurs = (row) => row.line.blames;
  const tableOf = (own, middle = ["base, as measured", "head, as measured", "head / base", "verdict"]) => {
    const box = table(["benchmark", ...middle], own.map((row) => cells(row, base, head)));
    return show === ALL ? box : fold(box, own);
  };
  const [ours, others] = [shown.filter(isOurs), shown.filter((row) => !isOurs(row))];
  const earlier = inOrder(rows.filter((row) => row.earlier && isShown(row.earlier)).map((row) => ({ ...row, ...row.earlier })));
  const hidden = rows.filter(isOurs).length - ours.length;
  const differences = unique([...base.environment.keys(), ...head.environment.keys()])
    .map((key) => [key, base.environment.get(key), head.environment.get(key)])
    .filter(([, before, after]) => before !== after);
  const csv = () => [
    ["benchmark", "case", "unit", "base", "head", "ratio", "low", "high", "evidence", "verdict", "paired_up_to", "ratio_then", "verdict_then", "is_our_code",
      ...["base", "head"].flatMap((side) => [`${side}_machine`, `${side}_commit`, `${side}_release`])],
    ...rows.filter((row) => isShown(row) || isShown(row.earlier)).map((row) => [
      row.benchmark.name, describe(row.line.case), row.benchmark.unit, row.before?.value, row.after?.value,
      row.ratio, row.low, row.high, row.evidence, row.verdict, row.earlier?.upTo, row.earlier?.ratio, row.earlier?.verdict, isOurs(row) ? "yes" : "no",
      ...[base, head].flatMap((side) => [side.machine.name, side.id, side.release]),
    ]),
  ];
  const isBackward = base.machine === machine && base.at > head.at && base.label !== head.label;
  return [
    ...(isBackward ? [note("The base is newer than the head, so a gain over time shows here as worse.")] : []),
    element(
      "section",
      { class: "card" },
      element("h3", { id: "verdict" }, summary(base, head, rows.filter(isOurs))),
      extremes(ours),
      earlier.length ? element("p", {}, `A table below has ${plural(earlier.length, "case")} whose pairs end at an older core.`) : null,
      differences.length
        ? table(["What differs", "base", "head"], differences.map((sides) => sides.map((text) => text ?? "not recorded")))
        : element("p", { class: "muted" }, "The machine and the libraries are the same."),
      actions("compare", csv),
    ),
    element(
      "div",
      { class: "card", id: "ratios" },
      ours.length ? tableOf(ours) : element("p", {}, hidden ? "No case moved by more than its tolerance." : "Neither run has a value."),
      hidden ? element("p", { class: "muted" }, `Choose all cases to see the other ${hidden.toLocaleString("en")}.`) : null,
    ),
    ...(earlier.length ? [
      element("h2", {}, "Cases whose pairs end at an older core"),
      element("div", { class: "card", id: "earlier" }, tableOf(earlier, ["paired up to", "ratio then", "verdict then"])),
    ] : []),
    ...(others.length ? [element("h2", {}, "Cases that say nothing of our code"), element("div", { class: "card", id: "others" }, tableOf(others))] : []),
  ];
});
