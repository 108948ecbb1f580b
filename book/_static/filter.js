// The scoreboard's filters. They are kept in the page's address, so that a view can be linked to.
document.addEventListener("DOMContentLoaded", () => {
  const list = document.querySelector("#claim-list");
  if (!list) return;
  const form = list.querySelector("form");

  function filter() {
    const { paper, verdict, words } = Object.fromEntries(new FormData(form));
    const sought = Words.query(words);
    const filtering = Boolean(paper || verdict || sought.places.length || sought.words.length);
    let total = 0;
    for (const fold of list.querySelectorAll("details.paper")) {
      let count = 0;
      for (const row of fold.querySelectorAll("tr[data-kinds]")) {
        const [text, places] = [Words.of(row.dataset.words), row.dataset.places.split(" ")];
        const hasPlaces = sought.places.every((place) => places.includes(place));
        const hasWords = [...sought.parts, ...sought.words].every((word) => Words.has(text, word));
        const ofPaper = !paper || fold.id === paper;
        const ofKind = !verdict || row.dataset.kinds.split(" ").includes(verdict);
        row.hidden = !(ofPaper && ofKind && hasPlaces && hasWords);
        if (!row.hidden) count += 1;
      }
      fold.querySelector(".count").textContent = count;
      fold.hidden = count === 0;
      fold.open = filtering || location.hash === `#${fold.id}`;
      total += count;
    }
    form.querySelector("output").value = total === 1 ? "1 claim" : `${total || "No"} claims`;
  }

  function read() {
    const query = new URLSearchParams(location.search);
    for (const field of form.querySelectorAll("[name]")) {
      field.value = query.get(field.name) ?? "";
      if (field.selectedIndex === -1) field.value = "";
    }
    filter();
  }

  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => {
    const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
    history.replaceState(null, "", `?${query}#claim-list`);
    filter();
  });
  read();
});
