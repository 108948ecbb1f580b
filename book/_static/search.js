// The search page. BOOK holds the sections and passages of every page; see book/_tools/search.py.
(() => {
  const MATH = "\u0001";
  const MOST_RESULTS = 40;
  // An excerpt takes whole sentences until it has this many characters.
  const EXCERPT_LENGTH = 160;
  // What one term of a query is worth, by the best way in which a passage has it.
  const WORTH = { stated: 100, title: 40, defined: 25, named: 20, text: 8, page: 8 };
  // A section that comes back to the words gains up to this much.
  const WORTH_OF_REPEATS = 12;
  // A reader mostly seeks the mathematics, so a page of the manual counts this much less.
  const SHARE_OF_MANUAL = 0.6;

  const sections = BOOK.flatMap((page) =>
    page.sections.map((section, n) => ({
      ...section,
      page,
      pageTitle: n ? page.sections[0].title : "",
      pageWords: Words.of(page.sections[0].title),
      titleWords: Words.of(section.title),
      passages: section.passages.map(({ text = "", places = [], states = [], defines = "", id }) => {
        return { text, places, states, id, words: Words.of(text), defined: Words.of(defines) };
      }),
    })),
  );

  // The worth of each term of a query in a passage. A term that is missing has none.
  function worths(section, passage, { places, words }) {
    const ofPlace = (place) => {
      if (passage.states.includes(place)) return WORTH.stated;
      if (section.states.includes(place)) return WORTH.title;
      return passage.places.includes(place) ? WORTH.named : 0;
    };
    const ofWord = (word) => {
      let worth = Words.has(section.titleWords, word) ? WORTH.title : 0;
      if (Words.has(passage.defined, word)) worth += WORTH.defined;
      else if (Words.has(passage.words, word)) worth += WORTH.text;
      return worth || (Words.has(section.pageWords, word) ? WORTH.page : 0);
    };
    return [...places.map(ofPlace), ...words.map(ofWord)];
  }

  // What a passage gains by naming the part of a figure that was asked for, or by defining the whole phrase.
  function bonus(passage, { parts, words }) {
    const isDefinition = words.length > 1 && passage.defined.includes(` ${words.join(" ")}`);
    return WORTH.text * parts.filter((part) => Words.has(passage.words, part)).length + WORTH.title * isDefinition;
  }

  // The best passage of a section with its score, or nothing if none has every term.
  function match(section, query) {
    const hasOwnTerm = (passage) => query.places.length || query.words.some((word) => Words.has(passage.words, word));
    const isInTitle = query.words.some((word) => Words.has(section.titleWords, word));
    const found = section.passages
      .map((passage) => ({ passage, terms: worths(section, passage, query) }))
      .filter(({ passage, terms }) => terms.every(Boolean) && (isInTitle || hasOwnTerm(passage)))
      .map(({ passage, terms }) => ({ passage, score: terms.reduce((a, b) => a + b, bonus(passage, query)) }));
    if (!found.length) return [];
    const best = found.reduce((a, b) => (b.score > a.score ? b : a));
    const repeats = found.filter(({ passage }) => hasOwnTerm(passage)).length;
    const isPage = !section.pageTitle && isInTitle && query.words.every((word) => Words.has(section.titleWords, word));
    const score = best.score + WORTH_OF_REPEATS * (repeats / (repeats + 3)) + (isPage ? WORTH.title : 0);
    const passage = isPage && !query.places.length ? section.passages[0] : best.passage;
    return [{ section, passage, score: score * (section.page.isNotebook ? 1 : SHARE_OF_MANUAL) }];
  }

  // Whole sentences of a passage, round the first that has a word of the query.
  function excerpt(text, { words }) {
    const sentences = text.match(/(?:\u0001[^\u0001]*\u0001|[^\u0001])+?(?:(?<! al)[.?!](?= [A-Z\u0001])|$)/g) ?? [];
    const first = sentences.findIndex((sentence) => words.some((word) => Words.has(Words.of(sentence), word)));
    const start = Math.max(first, 0);
    let shown = "";
    for (const next of sentences.slice(start)) if (shown.length < EXCERPT_LENGTH) shown += next;
    for (const before of sentences.slice(0, start).reverse()) if (shown.length < EXCERPT_LENGTH) shown = before + shown;
    return shown;
  }

  // Add an element with some text, in which the formulas are marked for MathJax and the words of a query stand out.
  function write(parent, tag, text, words = []) {
    const node = parent.appendChild(document.createElement(tag));
    text.split(MATH).forEach((part, n) => {
      if (n % 2) return void (write(node, "span", `\\(${part}\\)`).className = "math");
      for (const piece of words.length ? part.split(/([\p{L}\p{N}]+)/u) : [part]) {
        if (words.some((word) => Words.has(Words.of(piece), word))) write(node, "mark", piece);
        else node.append(piece);
      }
    });
    return node;
  }

  function search(text) {
    const query = Words.query(text);
    const isEmpty = !query.places.length && !query.words.length;
    const results = isEmpty ? [] : sections.flatMap((section) => match(section, query));
    results.sort((a, b) => b.score - a.score);
    const list = document.querySelector("#results");
    list.replaceChildren();
    for (const { section, passage } of results.slice(0, MOST_RESULTS)) {
      const item = write(list, "li", "");
      write(item, "a", section.title).href = `${section.page.address}#${passage.id ?? section.id}`;
      write(item, "small", section.pageTitle);
      write(item, "p", excerpt(passage.text, query), query.words);
    }
    const count = results.length === 1 ? "1 section" : `${results.length || "No"} sections`;
    const cut = results.length > MOST_RESULTS ? ` The best ${MOST_RESULTS} are shown.` : "";
    const advice = "Type some words, a symbol such as R0 or kappa, or a place such as Hu Theorem 4.2.";
    document.querySelector("#found").textContent = isEmpty ? advice : `${count} found.${cut}`;
    const formulas = [...list.querySelectorAll(".math")];
    window.MathJax?.startup?.promise?.then(() => MathJax.typesetPromise(formulas));
  }

  const box = document.querySelector(".bd-search-container input");
  box.value = new URLSearchParams(location.search).get("q") ?? "";
  box.addEventListener("input", () => {
    history.replaceState(null, "", `?${new URLSearchParams({ q: box.value })}`);
    search(box.value);
  });
  // MathJax typesets the whole page once as it starts. So only what comes later is left to `search`.
  addEventListener("load", () => Promise.resolve(window.MathJax?.startup?.promise).then(() => search(box.value)));
  box.focus();
})();
