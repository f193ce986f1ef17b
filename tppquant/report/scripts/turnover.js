// What is open in a time series, and the way from protein to point to evidence.

const tables = {};

function chooseProtein(row) {
  chosen.protein = row;
  tables.proteins.mark(row);
  redrawFigure("protein-plot");
  byId("protein-name").textContent = `of ${proteins.protein[row]}`;
  byId("protein-summary").replaceChildren(...proteinSummary(row));
  tables.peptides = peptideTable(row);
  if (data.reference) showAgainstReference(row);
  else showCurve(row);
  return choosePoint(firstPoint(tables.peptides.shown[0]));
}

async function choosePoint(point) {
  const found = point !== undefined;
  const index = found ? data.evidence.of_point[point] : -1;
  if (!tables.points?.rows.includes(point)) tables.points = pointTable(points.peptide[point]);
  chosen.point = point;
  tables.peptides.mark(points.peptide[point]);
  tables.points.mark(point);
  redrawFigure("curve");
  if (data.reference) redrawFigure("synthesis");
  byId("peptide-name").textContent = found ? `for ${peptideName(point)} ${points.charge[point]}+` : "";
  byId("point-summary").textContent = found
    ? `${points.spectrum[point]} at ${hoursOf(point)} h · replaced: ${shareText(point)}. ${statusFlag(points.status[point])[1] ?? ""}`
    : "No peptide is open.";
  byId("evidence-plots").hidden = index < 0;
  byId("no-evidence").hidden = index >= 0 || !found;
  if (index < 0) return;
  const peak = await loadEvidence(index);
  if (chosen.point === point) showEvidencePlots(peak, points.retention_seconds[point] / 60);
}

async function visitProtein(row) {
  await chooseProtein(row);
  goTo("protein");
}

async function visitPoint(point) {
  await choosePoint(point);
  goTo("evidence");
}

function showCondition(condition) {
  chosen.condition = condition;
  tables.proteins = halfLifeTable();
  showHalfLives();
  showPool();
  showProteinPlot();
  return chooseProtein(chosen.protein === undefined ? tables.proteins.shown[0] : inCondition(chosen.protein, condition));
}

if (conditions.length > 1) {
  byId("condition-choice").append(dropDown("Condition", conditions, showCondition, chosen.condition));
}
await showCondition(chosen.condition);
finishLoading();
