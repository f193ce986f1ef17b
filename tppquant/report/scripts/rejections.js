// A reader's decisions against peaks and peptides, and the table that carries them to `--reject`.

/** Each has the table's columns, and the `rows` that it rejects. The page starts with those that were applied. */
let decisions = data.rejections;
let rejectedRows = coveredRows();
let rejecting;
const appliedText = decisionsAsText();
let savedText = appliedText;

/**
 * A row is a PSM or a measurement. `how` is {opened(), hasPeak(row), decisionOn(kind, row), changed()}, and the first
 * gives the row that is open.
 */
function allowRejecting(how) {
  rejecting = how;
  for (const kind of ["peak", "peptide"]) byId(`reject-${kind}`).addEventListener("click", () => toggleDecision(kind));
  byId("save-decisions").addEventListener("click", saveDecisions);
  addEventListener("beforeunload", (event) => isUnsaved() && event.preventDefault());
}

function coveredRows() {
  return new Set(decisions.flatMap((decision) => [...decision.rows]));
}

function decisionLines() {
  const columns = ["reject", "run", "spectrum", "peptide", "modified_peptide"];
  if (decisions.some(({ charge }) => charge)) columns.push("charge");
  return [columns, ...decisions.map((decision) => columns.map((name) => decision[name] || ""))];
}

/** In no particular order, so that taking a decision back and making it again is no change. */
function decisionsAsText() {
  return tsvText(decisionLines().sort());
}

const isUnsaved = () => decisionsAsText() !== savedText;
const decisionsAgainst = (kind, row) => decisions.filter((each) => each.reject === kind && each.rows.includes(row));

/** Rejects the open row's peak or peptide, or takes that back. */
function toggleDecision(kind) {
  const standing = decisionsAgainst(kind, rejecting.opened());
  decisions = standing.length
    ? decisions.filter((each) => !standing.includes(each))
    : [...decisions, { reject: kind, ...rejecting.decisionOn(kind, rejecting.opened()) }];
  rejectedRows = coveredRows();
  rejecting.changed();
  showDecisions();
}

function saveDecisions() {
  savedText = decisionsAsText();
  saveTsv("rejected.tsv", decisionLines());
  showDecisions();
}

function showDecisions() {
  const row = rejecting.opened();
  for (const kind of ["peak", "peptide"]) {
    const button = byId(`reject-${kind}`);
    const stands = decisionsAgainst(kind, row).length > 0;
    button.hidden = row === undefined || (kind === "peak" && !stands && !rejecting.hasPeak(row));
    button.textContent = `${stands ? "Restore" : "Reject"} this ${kind}`;
  }
  byId("reject-help").hidden = row === undefined;
  byId("save-decisions").hidden = !decisions.length && !isUnsaved();
  const count = counted(decisions.length, "rejection");
  const again = "run again with --reject rejected.tsv";
  if (isUnsaved())
    byId("decisions").textContent = `${count}, not saved. To apply a change, save the table and ${again}.`;
  else if (savedText !== appliedText) byId("decisions").textContent = `${count}, saved. To apply the change, ${again}.`;
  else byId("decisions").textContent = decisions.length ? `This report was made with ${count}.` : "";
}

function rejectedFlag(rows, isApplied) {
  const help = isApplied ? "It counts towards nothing." : "It counts until you run again with --reject.";
  return rows.some((row) => rejectedRows.has(row))
    ? ["rejected", help]
    : isApplied && ["restored", "It is left out until you run again with the new table."];
}
