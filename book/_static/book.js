document.addEventListener("DOMContentLoaded", () => {
  // A link from the scoreboard or an index may lead to a folded cell.
  function unfold() {
    const target = /^#(cell-\d+|place-\d+|claim-list)$/.test(location.hash) && document.querySelector(location.hash);
    if (!target) return;
    for (const fold of target.querySelectorAll(".cell > details")) fold.open = true;
    // Formulas above it change height as they are typeset.
    Promise.resolve(window.MathJax?.startup?.promise).then(() => target.scrollIntoView({ behavior: "instant" }));
  }
  addEventListener("load", unfold);
  addEventListener("hashchange", unfold);
});
