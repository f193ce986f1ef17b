// What is open in a study, and the way from a protein or a site to its peptides and their evidence.

/** `site` is set while the peptides are a site's, and not the open protein's. */
const chosen = { site: undefined, ion: undefined, measurement: undefined };
const tables = {};

function chooseRow(row) {
  openRow = row;
  tables.proteins.mark(row);
  redrawFigure("volcano");
  redrawFigure("against-intensity");
  showProfile(row);
}

/** Of the `site` or, without one, of the open protein. `names` may say which ion and run to open. */
async function choosePeptides(site, names = {}) {
  const [row, own] = [openRow, site === undefined ? ionsOfProtein[contrast.protein[openRow]] : ionsOfSite[site]];
  chosen.site = site;
  await loadMeasurements(own ?? []);
  if (row !== openRow || site !== chosen.site) return; // the reader has gone on meanwhile
  tables.ions = showIons(own ?? []);
  const ion = rowNamed(
    "peptide",
    names.peptide,
    tables.ions.rows.find((each) => ionAnswersTo(each, names)),
  );
  const inRun = bestFirst(measurementsOf(ion).filter((each) => runs.run[each.run] === names.run))[0];
  if (ion !== undefined) rowNamed("run", names.run, inRun?.run);
  await chooseIon(ion ?? tables.ions.rows[0], inRun);
}

function chooseIon(ion, measurement = bestFirst(measurementsOf(ion))[0]) {
  chosen.ion = ion;
  tables.ions.mark(ion);
  tables.measurements = measurementTable(ion);
  return chooseMeasurement(measurement);
}

function chooseMeasurement(measurement) {
  chosen.measurement = measurement;
  tables.measurements.mark(measurement);
  showIonMap();
  showDecisions();
  return showMeasurement(measurement);
}

function visitRow(row) {
  return visit("protein", () => {
    chooseRow(row);
    followProtein(nameOf(row));
    return choosePeptides(undefined);
  });
}

const rowOfSite = (site) => contrast.protein.indexOf(sites.protein_row[site]);

function visitSitePeptides(site) {
  return visit("peptides", () => {
    if (rowOfSite(site) >= 0) chooseRow(rowOfSite(site));
    return choosePeptides(site);
  });
}

function describePlace() {
  return {
    contrast: contrast?.name,
    protein: openRow !== undefined && nameOf(openRow),
    site: siteAddress(openSite),
    peptides_of: chosen.site !== undefined && siteAddress(chosen.site),
    ...ionAddress(chosen.ion),
    run: runs.run[chosen.measurement?.run],
  };
}

const switchContrast = (index, names = {}) =>
  showPlace({ ...describePlace(), contrast: data.contrasts[index].name, ...names });

async function showPlace(names) {
  if (!data.contrasts.length) return;
  const contrasts = data.contrasts.map(({ name }) => name);
  const index = rowNamed("contrast", names.contrast, contrasts.indexOf(names.contrast)) ?? 0;
  contrast = data.contrasts[index];
  const choice = dropDown("Contrast", contrasts, (at) => visit("", () => switchContrast(at)), index);
  refill(byId("contrast-choice"), [contrasts.length > 1 && choice]);
  byId("contrast-name").textContent = `in ${contrast.name}`;

  tables.proteins = contrastTable();
  const order = tables.proteins.sorted.map((row) => contrast.protein[row]);
  const protein = rowNamed("protein", names.protein, proteinNamed(proteins, names.protein, order));
  const site = siteNamed(names.site);
  openRow =
    protein === undefined ? (tables.proteins.shown[0] ?? tables.proteins.sorted[0]) : contrast.protein.indexOf(protein);
  showProteinVolcano();
  showDistribution();
  showChangeAgainstIntensity();
  if (sites) showStudySites(site, index);
  if (protein !== undefined && site === undefined) followProtein(nameOf(openRow));
  tables.proteins.mark(openRow);
  showProfile(openRow);
  await choosePeptides(siteNamed(names.peptides_of), names);
}

allowRejecting({
  opened: () => chosen.measurement?.key,
  hasPeak: () => Number.isFinite(chosen.measurement.apex_seconds),
  decisionOn: (kind) => decisionOnMeasurement(kind, chosen.measurement),
  changed() {
    for (const table of [tables.ions, tables.measurements]) table.refresh();
    showIonMap();
  },
});
showAgreement();
if (data.alignments.length) showAlignment(loosestAlignment());
await openPage(describePlace, showPlace);
