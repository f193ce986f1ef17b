// The tables of PSMs, and the evidence of the one that is open.

const psmsOfPeptide = rowsByGroup(psms.peptide, peptides.peptide.length);
const psmMinutes = psms.retention_seconds.map((seconds) => seconds / 60);
const psmCounts = psmsOfPeptide.map((rows) => rows.length);

const peptideOf = (row) => peptides.modified_peptide[psms.peptide[row]];
const describePsm = (row) => `${peptideOf(row)} ${psms.charge[row]}+: ${valueInWords(psms, row)}`;

/** First those with a value, and of them the ones with plots, the best at the top. */
function bestFirst(rows) {
  const rank = (row) =>
    8 * hasValue(psms)(row) +
    4 * Number.isFinite(measure.number(psms, row)) +
    2 * (data.evidence.psm[data.evidence.of_psm[row]] === row) +
    (psms.quality[row] || 0);
  return [...rows].sort((a, b) => rank(b) - rank(a));
}

const orderedPsms = (peptide) => bestFirst(psmsOfPeptide[peptide] ?? []);

const siteLinks = data.sites?.psms ?? { site: [], psm: [], counts: [], reason: [] };
const linksOfSite = rowsByGroup(siteLinks.site, data.sites?.protein.length ?? 0);
const linkOfPsm = new Map(Array.from(siteLinks.psm, (psm, link) => [psm, link]));

function psmsOfSite(site, counts) {
  return linksOfSite[site]
    .filter((link) => Boolean(siteLinks.counts[link]) === counts)
    .map((link) => siteLinks.psm[link]);
}

/** A PSM with a good ratio may still be left out of its site. */
function siteFlag(row) {
  const whyNot = data.reasons[siteLinks.reason[linkOfPsm.get(row)]];
  return whyNot && [`not for its site: ${whyNot[0]}`, whyNot[1]];
}

function decisionOnPsm(kind, row) {
  const peptide = psms.peptide[row];
  return {
    peptide: peptides.peptide[peptide],
    modified_peptide: peptides.modified_peptide[peptide],
    ...(kind === "peak" ? { run: data.runs[psms.run[row]], spectrum: psms.spectrum[row] } : {}),
    rows: psmsOfPeptide[peptide].filter((other) => kind !== "peak" || psms.peak[other] === psms.peak[row]),
  };
}

function psmColumns() {
  const kinds = [
    ["Probability", psms.probability],
    ["q-value", psms.q_value],
    ["Expect", psms.expect],
  ];
  const [title, scores] = kinds.find(([, values]) => values.some(Number.isFinite)) ?? kinds[0];
  return [
    numberColumn("Charge", psms.charge, (charge) => `${charge}+`),
    numberColumn("Time\n(min)", psmMinutes, (minutes) => fixed(minutes, 2)),
    psms.ion_mobility && numberColumn("Ion\nmobility", psms.ion_mobility, mobilityText, MOBILITY_HELP),
    scores.some(Number.isFinite) && numberColumn(title, scores, significant, "Of the identification"),
    ...measureColumns(psms),
    qualityColumn(psms),
    numberColumn(
      "Interference",
      psms.interference,
      percent,
      "The share of the window's intensity that came from other ions",
    ),
    flagColumn((row) => [
      ...statusFlags(psms, row),
      rejectedFlag([row], psms.rejected[row]),
      qualityFlag(psms, row),
      siteFlag(row),
    ]),
  ];
}

function peptidePsmTable(peptide) {
  const spectrum = { title: "PSMs of this peptide", kind: "name", text: (row) => psms.spectrum[row] };
  const columns = [
    spectrum,
    data.runs.length > 1 && { title: "Run", kind: "words", text: (row) => data.runs[psms.run[row]] },
    ...psmColumns(),
  ];
  return new DataTable("peptide-psms", {
    noun: "PSM",
    about: peptide !== undefined && `of ${peptides.modified_peptide[peptide]}, ${runSubject()}`,
    rows: orderedPsms(peptide),
    columns,
    pageSize: 6,
    open: (row) => visit("", () => choosePsm(row)),
  });
}

function allPsmTable() {
  const rows = range(psms.charge.length);
  const byStatus = statusCounts(targets(psms)).map(([code]) => ({
    name: measure.statusText(code),
    code,
    help: measure.reason(code),
    keeps: (row) => measure.status(psms, row) === code && !psms.decoy[row],
  }));
  const rejected = { name: "rejected", keeps: (row) => rejectedRows.has(row) };
  const proteinsOf = (row) => peptides.proteins[psms.peptide[row]];
  const genesOf = (row) => membersOfPeptide[psms.peptide[row]].map((member) => proteins.gene[members.protein[member]]);
  const text = (row) => [psms.spectrum[row], sequenceTexts(peptideOf(row)), proteinsOf(row), ...genesOf(row)].join(" ");
  return new DataTable("psm-table", {
    noun: "PSM",
    about: runSubject(),
    rows,
    columns: [
      {
        title: "Peptide",
        kind: "name",
        text: peptideOf,
        detail: proteinsOf,
        saved: { Peptide: peptideOf, Proteins: proteinsOf },
      },
      { title: "Spectrum", kind: "words", text: (row) => psms.spectrum[row] },
      ...psmColumns(),
    ],
    search: { prompt: "Search peptides, genes, proteins and spectra", text },
    filters: [{ name: "all", keeps: () => true }, ...byStatus, rejected],
    pageSize: 10,
    open: visitPsm,
  });
}

function psmSummary(row) {
  const source = data.evidence.psm[data.evidence.of_psm[row]];
  const differs = (value) => !Object.is(value(source), value(row));
  const mobility = (at) => psms.ion_mobility && mobilityText(psms.ion_mobility[at]);
  const borrowed =
    source !== undefined && [(at) => psms.charge[at], (at) => measure.number(psms, at), mobility].some(differs);
  const where = borrowed && mobility(source) ? ` at ion mobility ${mobility(source)}` : "";
  return [
    `${psms.spectrum[row]} · `,
    ...valueSentence(psms, row),
    siteFlag(row) ? ` ${siteFlag(row)[1]}` : "",
    borrowed ? ` The plots are of the same peak's ${psms.charge[source]}+ PSM${where}, ${psms.spectrum[source]}.` : "",
  ];
}

async function showEvidence(row) {
  const found = row !== undefined;
  const index = found ? data.evidence.of_psm[row] : -1;
  byId("peptide-name").textContent = found ? `for ${peptideOf(row)} ${psms.charge[row]}+` : "";
  byId("psm-summary").replaceChildren(...(found ? psmSummary(row) : ["No peptide is open."]));
  byId("evidence-plots").hidden = index < 0;
  byId("no-evidence").hidden = index >= 0 || !found;
  byId("no-evidence").textContent =
    psms.peak[row] >= 0 && byId("left-out")
      ? "This peak's plots were left out to keep the file small. Run again with --all-evidence to include them."
      : "There is no chromatogram to show for this PSM.";
  if (index < 0) return;
  const peak = await loadEvidence(index);
  const source = data.evidence.psm[index];
  const about = [
    chosen.protein !== undefined && shortName(proteins, chosen.protein),
    `${peptideOf(source)} ${psms.charge[source]}+`,
    psms.spectrum[source],
  ];
  if (chosen.psm === row)
    showEvidencePlots(peak, { about: about.filter(Boolean).join(", "), minutes: psmMinutes[row] });
}
