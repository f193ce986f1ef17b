// What a protein is called. `table` has the columns `protein`, `gene` and `description`.

/** P12345 for sp|P12345|NAME_HUMAN. A decoy's or contaminant's mark stays, so such a name is kept whole. */
const accessionOf = (protein) => /^(?:sp|tr)\|([^|]+)/.exec(protein)?.[1] ?? protein;
const shortName = (table, row) => table.gene[row] || accessionOf(table.protein[row]);
const fullName = (table, row) => (table.gene[row] ? `${table.gene[row]} (${table.protein[row]})` : table.protein[row]);

/** Without letter case and accents, so that "muller" finds "Müller". */
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

/** The whole names that it answers to, folded. */
function namesOf(table, row) {
  const protein = table.protein[row];
  return [protein, ...protein.split("|").slice(1), ...table.gene[row].split(";")].map(folded);
}

/** A modified peptide is found with its masses and without them. */
const sequenceTexts = (modified) => `${modified} ${modified.replace(/\[[^\]]*\]/g, "")}`;

function proteinSearch(table, rowOf, peptidesOf) {
  const own = (row) => ["gene", "protein", "indistinguishable", "description"].map((name) => table[name][rowOf(row)]);
  return {
    prompt: "Search genes, proteins, descriptions and peptides",
    text: (row) => [...own(row), ...peptidesOf(row).map(sequenceTexts)].join(" "),
    names: (row) => namesOf(table, rowOf(row)),
  };
}

function proteinColumn(table, rowOf = (row) => row) {
  const of = (name) => (row) => table[name][rowOf(row)];
  return {
    title: "Protein",
    kind: "name",
    text: (row) => of("gene")(row) || of("protein")(row),
    beside: (row) => of("gene")(row) && of("protein")(row),
    detail: of("description"),
    saved: { protein: of("protein"), gene: of("gene"), description: of("description") },
  };
}

const describedAs = (table, row) => (table.description[row] ? `${table.description[row]} · ` : "");
const starred = (modified) => modified.replace(/\[[^\]]*\]/g, "*");

/**
 * The row of a protein or, for an address that a person typed, of a gene or an accession. -1 if there is none.
 * Of several, it is the first in `order`, as for a search.
 */
function proteinNamed(table, name, order = range(table.protein.length)) {
  const exact = table.protein.indexOf(name);
  return exact >= 0 || !name ? exact : (order.find((row) => namesOf(table, row).includes(folded(name))) ?? -1);
}
