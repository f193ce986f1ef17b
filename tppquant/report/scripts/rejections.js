// A reader's decisions against peaks and peptides, and the table that carries them to `--reject`.

const DECISION_COLUMNS = ["reject", "run", "spectrum", "peptide", "modified_peptide"];

/** Each has the table's columns, and the rows of the `psms` that it rejects. The page starts with the run's own. */
let decisions = data.rejections;
let rejectedPsms = coveredPsms();
let savedText = decisionsAsText();

function coveredPsms() {
  return new Set(decisions.flatMap((decision) => [...decision.psms]));
}

function decisionsAsText() {
  // As in our other tables, an apostrophe keeps a spreadsheet from running a name as a formula.
  const inert = (text) => (/^[' \n]*[=+\-@\t\r]/.test(text) ? `'${text}` : text);
  const cell = (text) => (/["\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const rows = decisions.map((decision) => DECISION_COLUMNS.map((name) => cell(inert(decision[name]))));
  return [DECISION_COLUMNS, ...rows].map((cells) => `${cells.join("\t")}\n`).join("");
}

function decisionOn(kind, row) {
  const peptide = psms.peptide[row];
  const isPeak = kind === "peak";
  return {
    reject: kind,
    run: isPeak ? data.runs[psms.run[row]] : "",
    spectrum: isPeak ? psms.spectrum[row] : "",
    peptide: peptides.peptide[peptide],
    modified_peptide: peptides.modified_peptide[peptide],
    psms: psmsOfPeptide[peptide].filter((other) => !isPeak || psms.peak[other] === psms.peak[row]),
  };
}

const decisionsAgainst = (kind, row) => decisions.filter((each) => each.reject === kind && each.psms.includes(row));

/** Rejects the open PSM's peak or peptide, or takes that back. */
function toggleDecision(kind) {
  const standing = decisionsAgainst(kind, chosen.psm);
  decisions = standing.length
    ? decisions.filter((each) => !standing.includes(each))
    : [...decisions, decisionOn(kind, chosen.psm)];
  rejectedPsms = coveredPsms();
  for (const table of [tables.peptides, tables.peptidePsms, tables.psms]) table.refresh();
  showDecisions();
}

function saveDecisions() {
  savedText = decisionsAsText();
  download("rejected.tsv", "text/tab-separated-values", savedText);
  showDecisions();
}

function showDecisions() {
  const row = chosen.psm;
  for (const kind of ["peak", "peptide"]) {
    const button = byId(`reject-${kind}`);
    const stands = decisionsAgainst(kind, row).length > 0;
    button.hidden = row === undefined || (kind === "peak" && psms.peak[row] < 0 && !stands);
    button.textContent = `${stands ? "Restore" : "Reject"} this ${kind}`;
  }
  const unsaved = decisionsAsText() !== savedText;
  byId("save-decisions").hidden = !decisions.length && !unsaved;
  byId("decisions").textContent =
    decisions.length || unsaved
      ? `${counted(decisions.length, "rejection")}${unsaved ? ", not saved" : ""}. ` +
        "To apply a change, save the table and run again with --reject rejected.tsv."
      : "";
}

function rejectedFlag(rows, isApplied) {
  const help = isApplied ? "It counts towards nothing." : "It counts until you run again with --reject.";
  return rows.some((row) => rejectedPsms.has(row))
    ? ["rejected", help]
    : isApplied && ["restored", "It is left out until you run again with the new table."];
}

/** A peptide is rejected once none of its PSMs with a value is left. */
function rejectedPeptideFlag(row) {
  const own = psmsOfPeptide[row];
  const isLeft = (psm) => !rejectedPsms.has(psm) && Number.isFinite(measures[0].number(psms, psm));
  return rejectedFlag(own.some(isLeft) ? [] : own, peptides.rejected[row]);
}

for (const kind of ["peak", "peptide"]) byId(`reject-${kind}`).addEventListener("click", () => toggleDecision(kind));
byId("save-decisions").addEventListener("click", saveDecisions);
addEventListener("beforeunload", (event) => decisionsAsText() !== savedText && event.preventDefault());
