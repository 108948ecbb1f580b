// The scoreboard's filters. They are kept in the page's address, so that a view can be linked to.
document.addEventListener("DOMContentLoaded", () => {
  const list = document.querySelector("#claim-list");
  if (!list) return;
  const form = list.querySelector("form");

  // "kappa" finds κ, and "c20" finds c₂₀.
  const GREEK = `alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma
    tau upsilon phi chi psi omega`.split(/\s+/);
  const plain = (text) =>
    text
      .normalize("NFKC")
      .toLowerCase()
      .replace(/[α-ω]/g, (letter) => GREEK[letter.charCodeAt(0) - "α".charCodeAt(0)])
      .replaceAll("−", "-");

  // The number in "Theorem 3" belongs to its word, and would otherwise match any 3 in the row.
  const terms = (text) => plain(text).match(/(?:theorem|lemma|figure|table|example|remark|section) +\S+|\S+/g) ?? [];

  function filter() {
    const { paper, verdict, words } = Object.fromEntries(new FormData(form));
    const sought = terms(words).map((term) => term.replace(/ +/, " "));
    const filtering = Boolean(paper || verdict || sought.length);
    let total = 0;
    for (const fold of list.querySelectorAll("details.paper")) {
      let count = 0;
      for (const row of fold.querySelectorAll("tr[data-kinds]")) {
        const text = plain(row.dataset.words);
        const ofPaper = !paper || fold.id === paper;
        const ofKind = !verdict || row.dataset.kinds.split(" ").includes(verdict);
        row.hidden = !(ofPaper && ofKind && sought.every((term) => text.includes(term)));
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
