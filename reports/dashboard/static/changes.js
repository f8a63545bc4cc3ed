"use strict";

showView((pick) => {
  const machines = [...document.querySelectorAll("[data-machine]")].map((node) => node.dataset.machine);
  const kinds = [[ALL, "all"], ["regression", "regressions"], ["improvement", "improvements"], ["unverified", "unverified"], ["other", "with another cause"]];
  showOnly("machine", pick("machine", "Machine", machines));
  showOnly("kind", pick("kind", "Kind", kinds));
  return [];
});
