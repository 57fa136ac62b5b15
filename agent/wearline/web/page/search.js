// Finding assets by what the user types, whatever the case, accents and punctuation.

// Letters that Unicode does not take apart into a plain letter and an accent.
const LETTERS = { ß: "ss", ø: "o", æ: "ae", œ: "oe", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i", ς: "σ" };
const SPECIAL = new RegExp(`[${Object.keys(LETTERS).join("")}]`, "g");

/** "Förder-Pumpe_03" gives forder, pumpe and 3. */
function wordsOf(text) {
  const plain = text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "").replace(SPECIAL, (one) => LETTERS[one]);
  return (plain.match(/\p{L}+|\p{N}+|\p{So}/gu) ?? []).map((word) => word.replace(/^0+(?=\d)/, ""));
}

let remembered = new Map();

function indexOf(text) {
  if (!remembered.has(text)) {
    const words = wordsOf(text);
    remembered.set(text, { words, joined: words.join(""), digits: text.replace(/\D/g, "") });
  }
  return remembered.get(text);
}

/** What is typed with no space is one term, and so is a lone letter with its number, as in "P 100". */
const termsOf = (query) => query.replace(/(^|\s)(\p{L})\s+(?=\d)/gu, "$1$2-").split(/\s+/).map(indexOf);

/** From 0 for the very name to 3 for parts of words; -1 for no match. */
function closeness({ estimate, facts }, wanted, terms) {
  const name = indexOf(estimate.asset);
  if (name.joined === wanted.joined || name.digits === wanted.joined) return 0;
  const all = [name, indexOf(estimate.fleet), ...[...facts.values()].map(indexOf)];
  // A term must lie within one text, so that P-100 does not find P-7 of the model "Beta 100".
  const isIn = (term, text) => text.joined.includes(term.joined) || term.words.every((word) => text.words.includes(word));
  const holds = (term) => all.some((text) => isIn(term, text)) || name.digits.includes(term.joined);
  if (!terms.every(holds)) return -1;
  if (wanted.words.every((word) => name.words.includes(word))) return 1;
  return wanted.words.every((word) => all.some(({ words }) => words.includes(word))) ? 2 : 3;
}

/** The closest matches first, and otherwise in the order given. */
export function search(entries, query = "") {
  if (remembered.size > 20 * entries.length + 1000) remembered = new Map();
  const wanted = indexOf(query);
  if (!wanted.joined) return entries.filter(({ estimate }) => estimate.asset.includes(query.trim()));
  const [found, terms] = [[[], [], [], []], termsOf(query)];
  for (const entry of entries) found[closeness(entry, wanted, terms)]?.push(entry);
  return found.flat();
}
