"use strict";

// Each verdict's badge, in the order of the table.
const VERDICTS = new Map([
  ["worse", "bad"], ["failed", "failed"], ["better", "good"], ["unverified", "unsure"],
  ["unchanged", "neutral"], ["redefined", "skipped"], ["in one run", "not-run"],
]);
const SHORTEST_HASH = 4; // as in git
const MOVED = ["worse", "failed", "better", "unverified"];

/** A machine's runs: releases, and then the newest. A commit's further runs get a number, so that links last. */
function runChoices({ runs, releases }) {
  const [seen, releaseAt] = [new Map(), new Map(releases)];
  const choices = runs.map(([label, date, subject, commit], at) => {
    seen.set(label, (seen.get(label) ?? 0) + 1);
    const id = seen.get(label) > 1 ? `${label} (${seen.get(label)})` : label;
    const release = releaseAt.get(at);
    return { at, id, label, commit, release, text: release ? `${release}: ${id} ${date}` : `${id} ${date} ${subject.slice(0, 40)}` };
  });
  return choices.reverse();
}

/** The run that a link names: by its id, its release, or a start of its hash that no other commit has. */
function named(choices, text) {
  const begun = text.length >= SHORTEST_HASH ? choices.filter((c) => c.commit.startsWith(text.toLowerCase())) : [];
  const byHash = unique(begun.map((c) => c.commit)).length === 1 ? begun.find((c) => !c.label.endsWith("+edits")) ?? begun[0] : null;
  return (choices.find((c) => c.id === text) ?? choices.find((c) => c.release === text) ?? byHash)?.id;
}

function pickRun(pick, side, title, usual) {
  const machines = site.data.get("history");
  const name = pick(`${side}Machine`, `${title} machine`, machines.map((m) => m.name), usual.machine);
  const machine = machines.find((m) => m.name === name);
  const choices = runChoices(machine);
  const options = [...choices.filter((c) => c.release), ...choices.filter((c) => !c.release)].map((c) => [c.id, c.text]);
  const id = pick(side, title, options, usual.run(choices)?.id, (text) => named(choices, text));
  const { at, label, release } = choices.find((c) => c.id === id);
  const environment = new Map([["machine", name], ...machine.environments[machine.environmentOf[at]]]);
  return { machine, at, id, label, environment, name: release ? `${release} (${id})` : id };
}

/** Each case of a run, by benchmark and parameters. */
async function casesOf({ machine, at }) {
  const files = await Promise.all(machine.benchmarks.map((benchmark) => load(benchmark.key)));
  const cases = new Map();
  machine.benchmarks.forEach((benchmark, index) => {
    for (const line of files[index].lines) {
      const definition = line.definitions.findLast((d) => d.at <= at);
      const entry = line.value[at];
      const status = typeof entry === "number" ? "measured" : (entry ?? "not run");
      const value = status === "measured" ? entry : NaN;
      const reading = { status, value, low: line.low[at] ?? value, high: line.high[at] ?? value, busy: line.busy.includes(at), extra: line.extra[at] };
      cases.set(JSON.stringify([benchmark.name, line.case]), { benchmark, line, definition, ...reading });
    }
  });
  return cases;
}

/** A link between the two cores, or else the product of links, whose intervals add in quadrature. */
function pairedRatio(chain, base, head) {
  const { places } = head.machine;
  const [start, stop] = [places[base.at], places[head.at]];
  if (!chain || base.machine !== head.machine || start === stop || Math.min(start, stop) < 0) return null;
  for (const [first, second, ratio, low, high] of chain.shortcuts) {
    if (first === start && second === stop) return { ratio, low, high, evidence: "paired" };
    if (first === stop && second === start) return { ratio: 1 / ratio, low: 1 / high, high: 1 / low, evidence: "paired" };
  }
  const [fromBase, fromHead] = [base.at, head.at].map((at) => {
    const sums = new Map();
    for (let sum = 0; chain.value[at] && !sums.has(places[at]); at = chain.base[at]) {
      sums.set(places[at], sum);
      sum += (Math.log(chain.high[at] / chain.low[at]) / 2) ** 2;
    }
    return sums;
  });
  const shared = [...fromHead.keys()].find((place) => fromBase.has(place));
  if (shared === undefined) return null;
  const margin = Math.exp(Math.sqrt(fromBase.get(shared) + fromHead.get(shared)));
  const ratio = chain.value[head.at] / chain.value[base.at];
  return { ratio, low: ratio / margin, high: ratio * margin, evidence: "paired" };
}

/** `Tolerance.judge` of the harness, for two runs that only the reader picks. A test holds them equal. */
function judge(before, after, paired, isSameEnvironment) {
  const { factor, finest, amount, repeats, higher_is_better } = (after ?? before).benchmark.tolerance;
  const direction = (hasRisen) => (hasRisen === higher_is_better ? "better" : "worse");
  if (after?.status === "failed" && before?.status === "measured") return { verdict: "failed" };
  const isPositive = ![before, after].some((side) => side?.value <= 0);
  if (paired && isPositive) {
    const isLarge = Math.max(paired.ratio, 1 / paired.ratio) > (finest || factor) && !(before?.value * Math.abs(paired.ratio - 1) < amount);
    const isSure = paired.low > 1 || paired.high < 1;
    return { ...paired, verdict: !isLarge ? "unchanged" : isSure ? direction(paired.ratio > 1) : "unverified" };
  }
  if (before?.status !== "measured" || after?.status !== "measured") return { verdict: "in one run" };
  if (["version", "sampling"].some((key) => before.definition[key] !== after.definition[key])) return { verdict: "redefined" };
  const [gap, least] = [after.value - before.value, Math.min(Math.abs(before.value), Math.abs(after.value))];
  const hasMoved = Math.abs(gap) > (factor - 1) * least && Math.abs(gap) >= amount;
  const isSure = repeats && isSameEnvironment && after.line.blames && !after.benchmark.needsDraws;
  const ratios = before.low > 0 && after.low > 0 ? { ratio: after.value / before.value, low: after.low / before.high, high: after.high / before.low } : {};
  const verdict = !hasMoved ? "unchanged" : isSure ? direction(gap > 0) : "unverified";
  return { ...ratios, verdict, evidence: isSure ? "repeatable" : "unpaired", looks: hasMoved && direction(gap > 0) };
}

const caseName = (row) => row.benchmark.title + (row.line.case.length ? ` (${describe(row.line.case)})` : "");

/** What the rows say of the project's own code, and not of its baselines. */
function summary(base, head, rows) {
  const own = rows.filter((row) => row.line.blames);
  const count = (verdict) => own.filter((row) => row.verdict === verdict).length;
  const wording = { better: "is better in", worse: "is worse in", failed: "fails in", unchanged: "is unchanged in", unverified: "has an unverified move in" };
  const parts = Object.entries(wording).filter(([verdict]) => count(verdict)).map(([verdict, words]) => `${words} ${plural(count(verdict), "case")}`);
  const listed = new Intl.ListFormat("en-GB").format(parts) || "cannot be compared in any case";
  const on = ({ machine }) => ` on ${machine.name}`;
  return base.machine === head.machine
    ? `Against ${base.name}${on(base)}, the code of ${head.name} ${listed}.`
    : `Against ${base.name}${on(base)}, the code of ${head.name}${on(head)} ${listed}.`;
}

function extremes(rows) {
  return [["better", "gain"], ["worse", "loss"]].flatMap(([verdict, word]) => {
    const largest = rows.find((row) => row.line.blames && row.verdict === verdict && row.ratio);
    return largest ? [`Largest ${word}: ${caseName(largest)}, ${largest.ratio.toFixed(2)}×.`] : [];
  });
}

/** The run that the head was paired with, if any. */
async function pairedBase({ machine, at }) {
  const files = await Promise.all(machine.benchmarks.filter((b) => b.isChained).map((b) => load(b.key)));
  return files.flatMap((file) => file.lines).map((line) => line.chain?.base[at]).find((base) => Number.isInteger(base) && base !== at);
}

showView(async (pick) => {
  const head = pickRun(pick, "head", "Head", { run: ([newest]) => newest });
  const other = site.data.get("history").find((machine) => machine !== head.machine);
  const partner = await pairedBase(head);
  const base = pickRun(pick, "base", "Base", {
    machine: (head.machine.runs.length > 1 ? head.machine : other).name,
    run: (choices) => choices.find((c) => c.release && head.machine.places[c.at] < head.machine.places[head.at]) ?? choices.find((c) => c.at === partner) ?? choices.find((c) => c.at < head.at && c.label !== head.label) ?? choices.find((c) => c.id !== head.id),
  });
  const show = pick("show", "Cases", [["moved", "that moved"], [ALL, "all"]]);

  const differences = unique([...base.environment.keys(), ...head.environment.keys()])
    .map((key) => [key, base.environment.get(key), head.environment.get(key)])
    .filter(([, before, after]) => before !== after);
  const isSameEnvironment = differences.every(([, before, after]) => !before || !after);
  const [baseCases, headCases] = await Promise.all([base, head].map(casesOf));
  const order = [...VERDICTS.keys()];
  const size = (row) => Math.abs(Math.log(row.ratio ?? 1));
  const rows = unique([...headCases.keys(), ...baseCases.keys()])
    .map((key) => {
      const [before, after] = [baseCases.get(key), headCases.get(key)];
      const paired = pairedRatio(after?.line.chain, base, head);
      return { ...(after ?? before), before, after, low: NaN, high: NaN, ...judge(before, after, paired, isSameEnvironment) };
    })
    .filter((row) => row.ratio || [row.before, row.after].some((side) => ["measured", "failed"].includes(side?.status)))
    .sort((a, b) => b.line.blames - a.line.blames || order.indexOf(a.verdict) - order.indexOf(b.verdict) || size(b) - size(a));
  const shown = rows.filter((row) => show === ALL || MOVED.includes(row.verdict));

  const cells = (row) => {
    const view = new URLSearchParams([
      ["machine", (row.after ? head : base).machine.name], ["benchmark", row.benchmark.name],
      ...row.line.case.map(([name, value]) => [`p.${name}`, value]),
    ]);
    const range = row.low < row.high ? `${quantity(row.low)} to ${quantity(row.high)}` : "";
    const quotient = row.after?.value / row.before?.value;
    const isApart = row.evidence === "paired" && Math.abs(Math.log(quotient / row.ratio)) > Math.log(row.benchmark.tolerance.factor);
    return [
      [element("a", { href: `history.html#${view}` }, row.benchmark.title), small(describe(row.line.case)), small(row.line.blames ? "" : "says nothing of our code")],
      ...[row.before, row.after].map((side) => reading(side ?? { status: "not run" }, row.benchmark.unit)),
      row.ratio ? [element("b", {}, `${quantity(row.ratio)}×`), small(range), small(isApart ? "in pairs, not from the two values" : "")] : row.before?.value === 0 && row.after?.value ? "from zero" : "–",
      [badge(VERDICTS.get(row.verdict), row.verdict), small(row.verdict === "unverified" && row.looks ? `${row.evidence}; looks ${row.looks}` : row.evidence)],
    ];
  };
  const csv = () => [
    ["benchmark", "case", "unit", "base", "head", "ratio", "low", "high", "evidence", "verdict"],
    ...shown.map((row) => [
      row.benchmark.name, describe(row.line.case), row.benchmark.unit, row.before?.value, row.after?.value,
      row.ratio, row.low, row.high, row.evidence, row.verdict,
    ]),
  ];
  const isBackward = base.machine === head.machine && base.at > head.at && base.label !== head.label;
  const standing = new Map(await load("standings")).get(head.machine.name)[head.at];
  const isAgainstRelease = base.machine === head.machine && standing[0]?.includes(`(${base.label})`);
  return [
    ...(isBackward ? [note("The base is newer than the head, so a gain over time shows here as worse.")] : []),
    element(
      "section",
      { class: "card" },
      element("h3", { id: "verdict" }, summary(base, head, rows)),
      isAgainstRelease ? null : extremes(rows).map((text) => element("p", {}, text)),
      standing.length ? element("div", { id: "standing" }, element("b", {}, standing[0]), element("ul", {}, standing.slice(1).map((line) => element("li", {}, line)))) : null,
      differences.length
        ? table(["What differs", "base", "head"], differences.map((sides) => sides.map((text) => text ?? "not recorded")))
        : element("p", { class: "muted" }, "The machine and the libraries are the same."),
      actions("compare", csv),
    ),
    element(
      "div",
      { class: "card", id: "ratios" },
      shown.length ? table(["benchmark", "base, as measured", "head, as measured", "head / base", "verdict"], shown.map(cells)) : element("p", {}, rows.length ? "No case moved by more than its tolerance." : "Neither run has a value."),
    ),
  ];
});
