// One ion in each run, identified there or transferred, and the evidence of the run that is open.

const measurementBlocks = new Map();
const measurementsByIon = new Map();

/** Reads what study_ions.py wrote, only for these ions. A block may have been left out to keep the file small. */
async function loadMeasurements(wanted) {
  const texts = document.querySelectorAll("script.measurements");
  for (const number of new Set(wanted.map((ion) => ions.block[ion]))) {
    if (number >= texts.length) continue;
    if (!measurementBlocks.has(number)) measurementBlocks.set(number, unpack(texts[number].textContent));
    const { areas, ...columns } = await measurementBlocks.get(number);
    const missing = new Map(wanted.filter((ion) => !measurementsByIon.has(ion)).map((ion) => [ion, []]));
    columns.ion.forEach((ion, row) => {
      if (!missing.has(ion)) return;
      const own = Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[row]]));
      const key = 2 * (ion * runs.run.length + own.run) + own.transferred;
      missing.get(ion).push({ ...own, key, areas: areas.map((channel) => channel[row]) });
    });
    for (const [ion, found] of missing) if (ions.block[ion] === number) measurementsByIon.set(ion, found);
  }
}

const measurementsOf = (ion) => measurementsByIon.get(ion) ?? [];
const sourceOf = ({ transferred }) => (transferred ? "transferred" : "identified");

/** Flags, as [text, explanation], for what keeps it out of the protein's or site's value. */
function whyNotCounted(found) {
  const reason = data.left_out[chosen.site === undefined ? found.reason : found.site_reason];
  return [rejectedFlag([found.key], found.rejected), reason].filter(Boolean);
}

/** Those that count, that have plots, and that bear on the contrast; then by quality. */
function bestFirst(found) {
  const bears = ({ run }) =>
    samplesOfRun(run).some((sample) => allSamples.condition[sample] === contrast.conditions[0]);
  const rank = (each) =>
    8 * !whyNotCounted(each).length + 4 * (each.place >= 0) + 2 * bears(each) + (each.quality || 0);
  return [...found].sort((a, b) => rank(b) - rank(a));
}

function measurementFlags(found) {
  const status = data.statuses[found.status];
  const raised = Object.entries(data.measurement_flags).filter((_, bit) => (found.flags >> bit) & 1);
  return [
    found.status > 0 && [status.text, status.reason],
    ...whyNotCounted(found),
    ...raised.map(([name, reason]) => [name.replaceAll("_", " "), reason]),
  ];
}

/** Which sample each channel of the run holds; empty for one that the design does not use. */
function samplesByChannel(run) {
  const own = samplesOfRun(run);
  return data.channels.map((channel) => allSamples.sample[own.find((at) => allSamples.channel[at] === channel)] ?? "");
}

function measurementTable(ion) {
  const number = (title, value, format, help) => ({
    title,
    help,
    kind: "number",
    key: value,
    text: (each) => format(value(each)),
  });
  const labelled = data.channels.length > 1;
  const areaColumn = (channel, at) =>
    number(
      labelled ? `${capitalised(channel)}\narea` : "Area",
      ({ areas }) => areas[at],
      (area) => (area ? scientific(area) : MISSING),
      "As measured, before normalisation.",
    );
  const held = ({ run }) =>
    samplesByChannel(run)
      .flatMap((name, at) => (name ? [labelled ? `${data.channels[at]} ${name}` : name] : []))
      .join(", ");
  const run = (each) => runs.run[each.run];
  return new DataTable("measurement-table", {
    noun: "measurement",
    about: ion !== undefined && `of ${ionName(ion)}`,
    rows: measurementsOf(ion),
    columns: [
      {
        title: "Run",
        kind: "name",
        text: run,
        detail: held,
        saved: { run, samples: held, spectrum: ({ spectrum }) => spectrum },
      },
      { title: "Source", help: "A transferred ion was identified only in other runs.", text: sourceOf },
      number(
        "Transfer\nq",
        (each) => each.transfer_q_value,
        probability,
        "The false discovery rate of accepting the transfer.",
      ),
      number(
        "Apex\n(min)",
        (each) => each.apex_seconds / 60,
        (minutes) => fixed(minutes, 2),
      ),
      measurementsOf(ion).some((each) => Number.isFinite(each.ion_mobility)) &&
        number("Ion\nmobility", (each) => each.ion_mobility, mobilityText, MOBILITY_HELP),
      ...data.channels.map(areaColumn),
      number(
        "Quality",
        (each) => each.quality,
        (value) => fixed(value, 2),
        "How far the fit can be trusted, from 0 to 1.",
      ),
      flagColumn(measurementFlags),
    ],
    pageSize: 10,
    open: (each) => visit("", () => chooseMeasurement(each)),
  });
}

function measurementSummary(found) {
  const how = found.transferred
    ? ` This run did not identify it: it was found where other runs had it (q ${probability(found.transfer_q_value)}).`
    : ` Its best spectrum there is ${found.spectrum}.`;
  const reasons = whyNotCounted(found).map(([text, reason]) => ` ${capitalised(text)}: ${reason}`);
  return [html("b", {}, `${capitalised(sourceOf(found))} in ${runs.run[found.run]}.`), how, ...reasons];
}

async function showMeasurement(found) {
  const { ion } = chosen;
  const index = found?.place ?? -1;
  const leftOut = ion !== undefined && (found ? Number.isFinite(found.apex_seconds) : !measurementsByIon.has(ion));
  byId("peptide-name").textContent = ion === undefined ? "" : `for ${ionName(ion)}`;
  byId("measurement-summary").replaceChildren(...(found ? measurementSummary(found) : []));
  byId("evidence-plots").hidden = index < 0;
  byId("left-out").hidden = index >= 0 || !leftOut;
  byId("no-evidence").hidden = index >= 0 || leftOut;
  if (index < 0) return;
  const peak = await loadEvidence(index);
  if (chosen.measurement !== found) return;
  showEvidencePlots(peak, {
    about: `${ownerName()}, ${ionName(ion)}, ${sourceOf(found)} in ${runs.run[found.run]}`,
    minutes: found.sought_seconds / 60,
    marker: found.transferred ? "expected from other runs" : undefined,
    samples: samplesByChannel(found.run),
  });
}

/** A peak is that of all the peptide's charge states in that run and at that time. */
function decisionOnMeasurement(kind, found) {
  const form = ions.modified_peptide[found.ion];
  const ofForm = tables.ions.rows.filter((ion) => ions.modified_peptide[ion] === form).flatMap(measurementsOf);
  const onPeak = ({ run, apex_seconds: seconds }) =>
    run === found.run && Math.abs(seconds - found.apex_seconds) < runs.peak_seconds[run];
  const peak = {
    run: runs.run[found.run],
    spectrum: found.spectrum,
    charge: found.transferred && ions.charge[found.ion],
  };
  return {
    peptide: ions.peptide[found.ion],
    modified_peptide: form,
    ...(kind === "peak" ? peak : {}),
    rows: ofForm.filter((each) => kind !== "peak" || each === found || onPeak(each)).map(({ key }) => key),
  };
}
