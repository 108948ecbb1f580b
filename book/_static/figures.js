// A figure opens large, over the page and with its caption. Escape closes a dialog of itself.
document.addEventListener("click", (event) => {
  const link = event.target.closest("article a.image-reference");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  const add = (parent, tag, properties) => parent.appendChild(Object.assign(document.createElement(tag), properties));
  const dialog = add(document.body, "dialog", { className: "enlarged", ariaLabel: "The figure, enlarged" });
  add(dialog, "button", { textContent: "Close", onclick: () => dialog.close() });
  const { src, alt } = link.querySelector("img");
  add(dialog, "img", { src, alt });
  const caption = (link.closest(".cell") ?? link).nextElementSibling;
  if (caption?.matches(".figure-caption")) dialog.append(caption.cloneNode(true));
  dialog.onclick = ({ target }) => target === dialog && dialog.close();
  dialog.onclose = () => dialog.remove();
  dialog.onkeydown = (key) => key.stopPropagation(); // the theme would turn the page at an arrow key
  dialog.showModal();
});
