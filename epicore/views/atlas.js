// Shows one region's portrait at a time. Without this script, the page shows the last region's.
function atlas(root) {
  const buttons = [...root.querySelectorAll("button")];

  function choose(label) {
    const isChosen = (element) => element.dataset.region === label;
    for (const button of buttons) button.setAttribute("aria-pressed", isChosen(button));
    for (const path of root.querySelectorAll("path")) path.classList.toggle("chosen", isChosen(path));
    for (const portrait of root.querySelector(".portraits").children) portrait.hidden = !isChosen(portrait);
  }

  root.addEventListener("click", (event) => {
    const target = event.target.closest("button, path, rect");
    if (!target) return;
    choose(target.dataset.region);
    // On a narrow screen the portrait is under the plane, and may be out of sight.
    const [plane, portraits] = root.querySelector(".pictures").children;
    if (portraits.offsetTop > plane.offsetTop) portraits.scrollIntoView({ block: "nearest" });
  });
  buttons.forEach((button, n) =>
    button.addEventListener("keydown", (event) => {
      const next = { ArrowLeft: n - 1, ArrowUp: n - 1, ArrowRight: n + 1, ArrowDown: n + 1, Home: 0, End: -1 }[event.key];
      if (next === undefined && event.key !== "Enter" && event.key !== " ") return;
      // JupyterLab and the book have their own uses for these keys.
      event.preventDefault();
      event.stopPropagation();
      const chosen = buttons.at((next ?? n) % buttons.length);
      chosen.focus();
      choose(chosen.dataset.region);
    }),
  );
  root.dataset.lmSuppressShortcuts = "true";
  root.querySelector(".choices").hidden = false;
  choose(buttons.at(-1).dataset.region);
}
