"use strict";

showView((pick) => {
  const present = (name) => unique([...document.querySelectorAll(`[data-${name}]`)].map((node) => node.dataset[name]));
  const kinds = [["regression", "regressions"], ["improvement", "improvements"], ["unverified", "unverified"], ["other", "with another cause"]];
  showOnly("machine", pick("machine", "Machine", present("machine")));
  showOnly("kind", pick("kind", "Kind", [[ALL, "all"], ...kinds.filter(([kind]) => present("kind").includes(kind))]));
  showOnly("state", pick("state", "State", [[ALL, "all"], ...present("state").filter(Boolean)]));
  const isEmpty = ![...document.querySelectorAll("section[data-kind], .change")].some((node) => node.checkVisibility());
  return isEmpty ? [note("Only a regression has a state, so this choice leaves nothing.")] : [];
});
