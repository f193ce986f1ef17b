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

/** The `wanted` protein if the peptide is that one's, else the protein that it counts most for. */
function ownerOf(peptide, wanted) {
  const owners = [...membersOfPeptide[peptide]]
    .sort((a, b) => members.weight[b] - members.weight[a])
    .map((at) => members.protein[at]);
  return owners.includes(wanted) ? wanted : owners[0];
}

const openPsm = (row) => chooseProtein(ownerOf(psms.peptide[row], chosen.protein), psms.peptide[row], row);
const visitProtein = (row) => visit("peptides", () => chooseProtein(row));
const visitPeptide = (row) => visit("evidence", () => choosePeptide(row));
const visitPsm = (row) => visit("evidence", () => openPsm(row));

function listPsmsWithStatus(code) {
  visit("psms", () => {
    tables.psms.setSearch("");
    tables.psms.setFilter(tables.psms.filters.find((filter) => filter.code === code));
  });
}

function showRunSites(site) {
  const codeOf = (status) =>
    Object.keys(data.statuses).find((code) => data.statuses[code].text === status.replaceAll("_", " "));
  const areaAxis = (values) => linearAxis("log2 area", limits(values));
  const visitEvidence = (row, psm) =>
    visit("evidence", async () => {
      await openPsm(psm);
      chooseSite(row);
    });

  function leads(row) {
    const [counting, others] = [true, false].map((counts) => bestFirst(psmsOfSite(row, counts))[0]);
    if (counting !== undefined) return [["Show the evidence", () => visitEvidence(row, counting)]];
    return others === undefined ? [] : [["Show a PSM that does not count for it", () => visitEvidence(row, others)]];
  }

  showSites(site, {
    view: sites.views[measures.indexOf(measure)],
    name: capitalised(measure.name),
    about: runSubject(),
    text: (log2) => significant(2 ** log2),
    saved: (log2) => 2 ** log2,
    axis: measure.isRatio ? measure.axis : areaAxis,
    noChange: measure.noChange,
    flag: (status) => [measure.statusText(codeOf(status)), measure.reason(codeOf(status))],
    leads,
  });
}

function describePlace() {
  return {
    ratio: measures.length > 1 && measure.name,
    protein: proteins.protein[chosen.protein],
    site: siteAddress(openSite),
    peptide: peptides.modified_peptide[chosen.peptide],
    run: data.runs.length > 1 && data.runs[psms.run[chosen.psm]],
    spectrum: psms.spectrum[chosen.psm],
  };
}

async function showPlace(names) {
  const ratios = measures.map(({ name }) => name);
  measure = measures[rowNamed("ratio", names.ratio, ratios.indexOf(names.ratio)) ?? data.first_shown];
  const choose = (index) => visit("", () => showPlace({ ...describePlace(), ratio: ratios[index] }));
  const choice = measures.length > 1 && dropDown("Ratio shown", ratios, choose, measures.indexOf(measure));
  refill(byId("pair-choice"), [choice]);
  showOverview();
  const site = siteNamed(names.site);
  if (sites) showRunSites(site);
  tables.proteins = proteinTable();
  tables.psms = allPsmTable();
  showProteinPlot();

  const protein = rowNamed("protein", names.protein, proteinNamed(proteins, names.protein, tables.proteins.sorted));
  const ofProtein = (membersOfProtein[protein] ?? []).map((member) => members.peptide[member]);
  const isNamed = (row) => peptides.modified_peptide[row] === names.peptide;
  const peptide = rowNamed(
    "peptide",
    names.peptide,
    ofProtein.find(isNamed) ?? peptides.modified_peptide.indexOf(names.peptide),
  );
  const isPsm = (row) =>
    psms.spectrum[row] === names.spectrum && (!names.run || data.runs[psms.run[row]] === names.run);
  const psm = rowNamed("spectrum", names.spectrum, (psmsOfPeptide[peptide] ?? range(psms.run.length)).find(isPsm));
  const first = protein ?? tables.proteins.shown[0] ?? tables.proteins.sorted[0];
  const own = peptide ?? psms.peptide[psm ?? (first === undefined ? 0 : -1)];
  await (own === undefined ? chooseProtein(first) : chooseProtein(ownerOf(own, protein), own, psm));
  if (site !== undefined) chooseSite(site);
}

allowRejecting({
  opened: () => chosen.psm,
  hasPeak: (row) => psms.peak[row] >= 0,
  decisionOn: decisionOnPsm,
  changed: () => [tables.peptides, tables.peptidePsms, tables.psms].forEach((table) => table.refresh()),
});
await openPage(describePlace, showPlace);
