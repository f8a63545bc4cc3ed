"use strict";

showView((pick) => {
  const machines = [...document.querySelectorAll("[data-machine]")].map((node) => node.dataset.machine);
  const kinds = [[ALL, "all"], ["regression", "regressions"], ["improvement", "improvements"], ["other", "not from a commit"]];
  showOnly("machine", pick("machine", "Machine", machines));
  showOnly("kind", pick("kind", "Kind", kinds));
  return [];
});
