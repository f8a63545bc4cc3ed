"use strict";

const KINDS = [["regression", "regressions"], ["improvement", "improvements"], ["unverified", "unverified"], ["other", "with another cause"]];
const STATES = ["open", "accepted", "fixed"];

showView((pick) => {
  const all = (selector, within = document) => [...within.querySelectorAll(selector)];
  const machine = pick("machine", "Machine", all("[data-machine]").map((node) => node.dataset.machine));
  showOnly("machine", machine);
  const page = all("[data-machine]").find((node) => !node.hidden);
  const isOurs = all('section[data-kind="regression"]').length > 0;
  const kind = pick("kind", "Kind", [[ALL, "all"], ...KINDS.slice(isOurs ? 0 : 2)]);
  const state = pick("state", "State", [[ALL, "all"], ...(isOurs ? STATES : [])]);
  const isFiltered = kind !== ALL || state !== ALL;

  // One commit can have steps of several kinds and states, so the steps are chosen one by one.
  for (const step of all("li[data-kind]", page)) {
    step.hidden = ![ALL, step.dataset.kind].includes(kind) || ![ALL, step.dataset.state].includes(state);
  }
  const chosen = (within) => all("li[data-kind]:not([hidden])", within);
  for (const holder of all("section, .change, details.more", page)) holder.hidden = isFiltered && !chosen(holder).length;
  for (const more of all("details.more", page)) more.open = isFiltered;
  for (const tally of all(".tally", page)) tally.hidden = isFiltered;
  if (!isFiltered) return [];

  const what = [state, { regression: "regression", improvement: "improvement", unverified: "unverified move" }[kind] ?? (kind === ALL ? "regression" : "other move")].filter((word) => word !== ALL).join(" ");
  if (state !== ALL && ![ALL, "regression"].includes(kind)) return [note(`There is no ${what}. Only a regression has a state, so set State to “all”.`)];
  const count = all(".change li[data-kind]:not([hidden])", page).length;
  return [count ? element("h2", {}, plural(count, what)) : note(`There is no ${what} on ${machine}.`)];
});
