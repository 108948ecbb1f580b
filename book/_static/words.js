// How the search and the scoreboard's filter read what a reader types.
const Words = (() => {
  const GREEK = `alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigma sigma
    tau upsilon phi chi psi omega`.split(/\s+/);
  // Each kind of numbered place, with the ways in which people write it.
  const KINDS = {
    figure: "fig(?:ure)?s?",
    theorem: "theorems?|thms?|th",
    lemma: "lemmas?",
    proposition: "prop(?:osition)?s?",
    corollary: "cor(?:ollary)?",
    equation: "eq(?:uation|n)?s?|formula|system",
    table: "tab(?:le)?s?",
    example: "ex(?:ample)?s?",
    remark: "rem(?:ark)?s?",
    section: "sec(?:tion)?s?|§",
  };
  const NUMBER = String.raw`a?\d+(?:\.\d+)?`;
  const COMMON = ["a", "al", "and", "et", "in", "is", "of", "the", "what"];
  // A shorter word must match whole, or "Hu" would find "hump".
  const SHORTEST_PREFIX = 4;

  // Text with one spelling for each thing: "Pérez" is "perez", "κ" is "kappa", and "R₀", "R_0" and "R0" are "r0".
  function plain(text) {
    return text
      .normalize("NFKD")
      .replace(/\p{M}/gu, "")
      .toLowerCase()
      .replace(/[α-ω]/g, (letter) => GREEK[letter.charCodeAt(0) - "α".charCodeAt(0)])
      .replace(/\\(?:var)?/g, " ")
      .replace(/_\{|_(?=\d)/g, "")
      .replace(/(\d)\(([a-z]+)\)/g, "$1$2") // "Figure 4(c)" is "Figure 4c"
      .replace(/(?<=[a-z])is(?=e|ing|ation)/g, "iz")
      .replace(/\bcenter/g, "centre");
  }

  const split = (text) => text.match(/[a-z\d]+(?:\.\d[a-z\d]*)*/g) ?? [];

  // The words of some text, as one string in which each has a space on both sides. R0 is added to its name.
  const of = (text) => ` ${split(plain(text)).join(" ")} `.replace(" reproduction number ", "$&r0 ");

  // A query's numbered places, such as "figure:4", their parts, such as "4c", and its other words.
  function query(text) {
    const [places, parts] = [[], []];
    let rest = plain(text).replace(new RegExp(String.raw`(^|\s)\((${NUMBER})\)`, "g"), "$1($2)eq");
    for (const [kind, names] of Object.entries(KINDS)) {
      const pattern = new RegExp(String.raw`(?<![a-z])(?:${names})\.?\s*\(?(${NUMBER})(?:\)(?:eq)?|([a-z]*))`, "g");
      rest = rest.replace(pattern, (_, number, part) => {
        places.push(`${kind}:${number}`);
        if (part) parts.push(number + part);
        return " ";
      });
    }
    rest = rest.replace(new RegExp(String.raw`\((${NUMBER})\)eq`, "g"), (_, number) => {
      places.push(`equation:${number}`);
      return " ";
    });
    return { places, parts, words: split(rest).filter((word) => !COMMON.includes(word)) };
  }

  // Whether a word of a query is among the words that `of` gave. A long word may be begun, or be a plural.
  function has(words, word) {
    const mayBeBegun = /^[a-z]+$/.test(word) ? word.length >= SHORTEST_PREFIX : word.includes(".");
    const stem = word.length > SHORTEST_PREFIX ? word.replace(/s$/, "") : word;
    return words.includes(mayBeBegun ? ` ${stem}` : ` ${word} `);
  }

  return { of, query, has };
})();
