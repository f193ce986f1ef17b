// What is open in a time series, and the way from protein to point to evidence.

const tables = {};

function chooseProtein(row, point = undefined) {
  chosen.protein = row;
  tables.proteins.mark(row);
  redrawFigure("protein-plot");
  byId("protein-name").textContent = `of ${fullName(proteins, row)}${inConditionText()}`;
  byId("protein-summary").replaceChildren(describedAs(proteins, row), ...proteinSummary(row));
  tables.peptides = peptideTable(row);
  if (data.reference) showAgainstReference(row);
  else showCurve(row);
  return choosePoint(point ?? firstPoint(tables.peptides.shown[0]));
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
  const ion = found && `${peptideName(point)} ${points.charge[point]}+`;
  byId("peptide-name").textContent = found ? `for ${ion}` : "";
  byId("point-summary").textContent = found
    ? `${points.spectrum[point]} at ${hoursOf(point)} h · replaced: ${shareText(point)}. ${statusFlag(points.status[point])[1] ?? ""}`
    : "No peptide is open.";
  byId("evidence-plots").hidden = index < 0;
  byId("no-evidence").hidden = index >= 0 || !found;
  if (index < 0) return;
  const peak = await loadEvidence(index);
  const about = `${shortName(proteins, chosen.protein)}, ${ion} in ${samples.sample[points.sample[point]]}`;
  if (chosen.point === point) showEvidencePlots(peak, { about, minutes: points.retention_seconds[point] / 60 });
}

const visitProtein = (row) => visit("protein", () => chooseProtein(row));
const visitPoint = (point) => visit("evidence", () => choosePoint(point));

function describePlace() {
  return {
    condition: conditions.length > 1 && conditions[chosen.condition],
    protein: proteins.protein[chosen.protein],
    peptide: peptides.modified_peptide[points.peptide[chosen.point]],
    sample: samples.sample[points.sample[chosen.point]],
  };
}

function showPlace(names) {
  chosen.condition =
    rowNamed("condition", names.condition, conditions.indexOf(names.condition)) ?? Math.min(1, conditions.length - 1);
  const choose = (index) =>
    visit("", () => showPlace({ condition: conditions[index], protein: proteins.protein[chosen.protein] }));
  const choice = conditions.length > 1 && dropDown("Condition", conditions, choose, chosen.condition);
  refill(byId("condition-choice"), [choice]);
  tables.proteins = halfLifeTable();
  showHalfLives();
  showPool();
  showProteinPlot();

  const named = rowNamed("protein", names.protein, proteinNamed(proteins, names.protein));
  const row = inCondition(named ?? tables.proteins.shown[0] ?? tables.proteins.sorted[0], chosen.condition);
  const own = pointsOfProtein[row].filter((point) => peptideName(point) === names.peptide);
  const inSample = own.find((point) => samples.sample[points.sample[point]] === names.sample);
  const point =
    rowNamed("peptide", names.peptide, own[0]) >= 0 ? rowNamed("sample", names.sample, inSample) : undefined;
  return chooseProtein(row, point ?? firstPoint(points.peptide[own[0]]));
}

await openPage(describePlace, showPlace);
