// Mark whatever is too wide for its box, so that the style sheet can say that it scrolls.
addEventListener("load", async () => {
  const BOXES = `span.math, div.math, div.math mjx-container, pre, .pst-scrollable-table-container, .cell_output,
    .cell_output .output, .output [style*="overflow-x"], .claims td, .scoreboard, .places details`;
  // Rounding may leave a box this many pixels too narrow, with nothing out of sight.
  const SLACK = 2;

  // A formula in a sentence is measured itself, since its hidden copy for screen readers often sticks out.
  const width = (box) => (box.matches("span.math") ? box.querySelector("mjx-math")?.offsetWidth : box.scrollWidth);
  const scrolls = (box) => width(box) > box.clientWidth + SLACK && getComputedStyle(box).overflowX !== "visible";

  function mark(boxes) {
    // All are measured before any is changed, since each change would have the page laid out again.
    const found = boxes.map(scrolls);
    boxes.forEach((box, n) => {
      box.classList.toggle("scrolls", found[n]);
      if (found[n]) box.tabIndex = 0;
    });
  }

  await window.MathJax?.startup?.promise;
  // A box also changes its size when its fold opens.
  const observer = new ResizeObserver((entries) => requestAnimationFrame(() => mark(entries.map((e) => e.target))));
  for (const box of document.querySelectorAll(`article :is(${BOXES})`)) observer.observe(box);
  // The theme would turn the page at an arrow key.
  document.querySelector("article")?.addEventListener("keydown", (event) => {
    if (event.key.startsWith("Arrow") && event.target.matches(".scrolls")) event.stopPropagation();
  });
});
