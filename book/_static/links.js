// A link lands on the thing that it names, and Back returns to the link.
(() => {
  const remembered = history.state; // Sphinx's own script will clear it
  const all = (selector) => [...document.querySelectorAll(`article ${selector}`)];
  // Formulas change height as they are typeset, so no place on the page is final before that.
  const whenTypeset = (action) => Promise.resolve(window.MathJax?.startup?.promise).then(action);

  function land() {
    const target = document.querySelector(":target");
    if (!target) return;
    for (let fold = target.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
    if (target.matches(".cell")) for (const fold of target.querySelectorAll(":scope > details")) fold.open = true;
    whenTypeset(() => target.scrollIntoView({ behavior: "instant" }));
  }

  function goBack({ open, link, top }) {
    all("details").forEach((fold, n) => (fold.open = open.includes(n)));
    whenTypeset(() => scrollBy({ top: all("a")[link].getBoundingClientRect().top - top, behavior: "instant" }));
  }

  document.addEventListener("click", ({ target }) => {
    const link = target.closest("a[href]");
    if (!link) return;
    link.closest("dialog")?.close(); // on a phone, the contents are a drawer over the page
    if (!all("a").includes(link) || link.matches(".image-reference")) return;
    const open = all("details").flatMap((fold, n) => (fold.open ? [n] : []));
    history.replaceState({ open, link: all("a").indexOf(link), top: link.getBoundingClientRect().top }, "");
  });

  addEventListener("load", () => {
    const isBack = performance.getEntriesByType("navigation")[0]?.type === "back_forward";
    if (isBack && remembered?.open) goBack(remembered);
    else land();
  });
  addEventListener("hashchange", () => (history.state?.open ? goBack(history.state) : land()));
})();
