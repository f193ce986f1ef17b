// What is open, and the way from protein to peptide to evidence.

const chosen = { protein: undefined, peptide: undefined, psm: undefined };
const tables = {};

function chooseProtein(row, peptide = firstPeptide(row), psm = undefined) {
  chosen.protein = row;
  tables.proteins.mark(row);
  redrawFigure("protein-plot");
  followProtein(proteins.protein[row]);
  tables.peptides = showPeptides(row);
  return choosePeptide(peptide, psm);
}

function choosePeptide(row, psm = orderedPsms(row)[0]) {
  chosen.peptide = row;
  tables.peptides.mark(row);
  redrawFigure("peptide-plot");
  tables.peptidePsms = peptidePsmTable(row);
  return choosePsm(psm);
}

function choosePsm(row) {
  chosen.psm = row;
  tables.peptidePsms.mark(row);
  showDecisions();
  return showEvidence(row);
}

/** Opens a PSM under the open protein if it is that one's, else under the protein it counts most for. */
function openPsm(row) {
  const peptide = psms.peptide[row];
  const owners = [...membersOfPeptide[peptide]]
    .sort((a, b) => members.weight[b] - members.weight[a])
    .map((at) => members.protein[at]);
  return chooseProtein(owners.includes(chosen.protein) ? chosen.protein : owners[0], peptide, row);
}

async function visitProtein(row) {
  await chooseProtein(row);
  goTo("peptides");
}

async function visitPeptide(row) {
  await choosePeptide(row);
  goTo("evidence");
}

async function visitPsm(row) {
  await openPsm(row);
  goTo("evidence");
}

function listPsmsWithStatus(code) {
  tables.psms.input.value = "";
  tables.psms.setFilter(tables.psms.filters.findIndex((filter) => filter.code === code));
  goTo("psms");
}

function showRunSites() {
  const codeOf = (status) =>
    Object.keys(data.statuses).find((code) => data.statuses[code].text === status.replaceAll("_", " "));
  const areaAxis = (values) => linearAxis("log2 area", limits(values));
  showSites({
    view: sites.views[measures.indexOf(measure)],
    name: capitalised(measure.name),
    text: (log2) => significant(2 ** log2),
    axis: measure.isRatio ? measure.axis : areaAxis,
    noChange: measure.noChange,
    flag: (status) => [measure.statusText(codeOf(status)), measure.reason(codeOf(status))],
    lead: {
      text: "Show the evidence",
      reaches: () => true,
      open: (row) => visitPsm(orderedPsms(sites.peptide[row])[0]),
    },
  });
}

function showRun() {
  showOverview();
  if (sites) showRunSites();
  tables.proteins = proteinTable();
  tables.psms = allPsmTable();
  showProteinPlot();
  if (chosen.psm !== undefined) return openPsm(chosen.psm);
  const first = tables.proteins.shown[0];
  return first === undefined && psms.charge.length ? openPsm(0) : chooseProtein(first);
}

if (measures.length > 1) {
  const choose = (index) => {
    measure = measures[index];
    showRun();
  };
  byId("pair-choice").append(
    dropDown(
      "Ratio shown",
      measures.map(({ name }) => name),
      choose,
      measures.indexOf(measure),
    ),
  );
}
await showRun();
finishLoading();
