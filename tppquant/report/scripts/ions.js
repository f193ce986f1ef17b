// The peptide ions of one protein or site, and how each fares in each sample.

const { runs, all_samples: allSamples } = data;
const ionsOfSite = sites ? rowsByGroup(ions.site, sites.protein.length) : [];
const ION_MAP_REACH = 2;

const voltsOf = (ion) => (Number.isFinite(ions.faims_volts?.[ion]) ? `${ions.faims_volts[ion]}` : "");
const chargeOf = (ion) => `${ions.charge[ion]}+${voltsOf(ion) && ` at ${minus(voltsOf(ion))} V`}`;
const ionName = (ion) => `${ions.modified_peptide[ion]} ${chargeOf(ion)}`;
const ownerName = () =>
  chosen.site === undefined ? shortName(proteins, contrast.protein[openRow]) : shortSiteName(chosen.site);
const samplesOfRun = (run) =>
  range(allSamples.sample.length).filter((at) => allSamples.mixture[at] === runs.mixture[run]);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const ionValues = (ion, chosenSamples) => chosenSamples.map((sample) => ions.log2[sample][ion]).filter(Number.isFinite);

function ionAddress(ion) {
  return ion === undefined
    ? {}
    : { peptide: ions.modified_peptide[ion], charge: `${ions.charge[ion]}`, volts: voltsOf(ion) };
}

function ionAnswersTo(ion, names) {
  return Object.entries(ionAddress(ion)).every(
    ([key, text]) => (key !== "peptide" && !names[key]) || names[key] === text,
  );
}

/** [text, explanation] if the ion does not count for the protein or site whose peptides are shown. */
function whyIonIsLeftOut(ion) {
  if (chosen.site === undefined) return data.left_out[ions.reason[ion]];
  const reasons = measurementsOf(ion).map((found) => found.site_reason);
  return !reasons.includes(0) && reasons.map((code) => data.left_out[code]).find(Boolean);
}

function ionFlags(ion) {
  const measured = measurementsOf(ion);
  const allRejected = measured.length && measured.every(({ key }) => rejectedRows.has(key));
  const applied = measured.length && measured.every(({ rejected }) => rejected);
  return [whyIonIsLeftOut(ion), rejectedFlag(allRejected ? [measured[0].key] : [], applied)];
}

/** Returns the table. Ions that count come first, and of them those with plots and the strongest. */
function showIons(own) {
  const everySample = range(allSamples.sample.length);
  const level = (ion) => mean(ionValues(ion, everySample));
  const hasPlots = (ion) => measurementsOf(ion).some(({ place }) => place >= 0);
  const rank = (ion) => 200 * !whyIonIsLeftOut(ion) + 100 * hasPlots(ion) + (level(ion) || 0);
  const ranks = new Map(own.map((ion) => [ion, rank(ion)]));
  const name =
    chosen.site === undefined ? fullName(proteins, contrast.protein[openRow]) : `the site ${siteName(chosen.site)}`;
  byId("owner-name").textContent = openRow === undefined && chosen.site === undefined ? "" : `of ${name}`;
  return new DataTable("ion-table", {
    noun: "peptide ion",
    about: own.length && `of ${ownerName()}`,
    rows: [...own].sort((a, b) => ranks.get(b) - ranks.get(a)),
    columns: [
      {
        title: "Peptide",
        kind: "name",
        text: (ion) => ions.modified_peptide[ion],
        beside: chargeOf,
        saved: { modified_peptide: (ion) => ions.modified_peptide[ion], charge: chargeOf },
      },
      {
        title: "log2\nintensity",
        help: "The mean of its samples, normalised.",
        kind: "number",
        key: level,
        text: (ion) => fixed(level(ion), 1),
      },
      numberColumn("Identified", ions.identified, whole, "In so many runs it was identified."),
      numberColumn("Transferred", ions.transferred, whole, "In so many others it was found by its mass and time."),
      flagColumn(ionFlags),
    ],
    open: (ion) => visit("evidence", () => chooseIon(ion)),
  });
}

/** With a label, only the samples of one mixture were measured under the same conditions. */
function ionCell(ion, sample) {
  const isPeer = (other) => data.channels.length < 2 || allSamples.mixture[other] === allSamples.mixture[sample];
  const peers = ionValues(ion, range(allSamples.sample.length).filter(isPeer));
  const log2 = ions.log2[sample][ion] - mean(peers);
  return { log2, colour: peers.length === 1 && Number.isFinite(log2) && COLOURS.alone };
}

function showIonMap() {
  const all = tables.ions.rows;
  const start = Math.max(0, Math.floor(all.indexOf(chosen.ion) / HEAT_LINES_WITH_NAMES)) * HEAT_LINES_WITH_NAMES;
  const lines = all.slice(start, start + HEAT_LINES_WITH_NAMES);
  const order = byCondition(allSamples.condition);
  const columns = order.map((sample) => shortened(allSamples.sample[sample], 20));
  const behind = (line, column) =>
    bestFirst(
      measurementsOf(lines[line]).filter(({ run }) => runs.mixture[run] === allSamples.mixture[order[column]]),
    )[0];
  const markOf = (found) => (!found ? "" : whyNotCounted(found).length ? "×" : found.transferred ? "T" : "");
  const cell = (line, column) => ({ ...ionCell(lines[line], order[column]), text: markOf(behind(line, column)) });

  function describe(line, column) {
    const [found, log2] = [behind(line, column), ions.log2[order[column]][lines[line]]];
    const value = Number.isFinite(log2) ? `log2 intensity ${fixed(log2, 1)}` : "no value";
    return `${ionName(lines[line])} in ${allSamples.sample[order[column]]}: ${value}${found ? `, ${sourceOf(found)}` : ""}`;
  }

  function opened() {
    const mixture = runs.mixture[chosen.measurement?.run];
    return order.flatMap((sample, column) =>
      allSamples.mixture[sample] === mixture ? [[lines.indexOf(chosen.ion), column]] : [],
    );
  }

  showFigure("ion-map", {
    title: "Peptides in each sample",
    about: lines.length && ownerName(),
    note: `Colour is the log2 intensity less the ion's mean ${data.channels.length > 1 ? "in that mixture" : "over the samples"}. A * is a modification.${lines.length < all.length ? ` These are ${lines.length} of its ${whole(all.length)} ions.` : ""}`,
    hint: "Choose a cell to see its chromatograms.",
    empty: !lines.length && "It has no peptide.",
    height: heatMapHeight(lines.length, columns),
    draw: (canvas) =>
      drawHeatMap(canvas, {
        lines: lines.map((ion) => `${shortened(starred(ions.modified_peptide[ion]), 20)} ${chargeOf(ion)}`),
        columns,
        across: "Sample",
        cell,
        reach: ION_MAP_REACH,
        marks: [
          ["cell", COLOURS.alone, "the only value"],
          ["sign", COLOURS.ink, "transferred", "T"],
          ["sign", COLOURS.ink, "not counted", "×"],
        ],
        opened,
        describe,
        opens: (line, column) => Boolean(behind(line, column)),
        open: (line, column) => visit("evidence", () => chooseIon(lines[line], behind(line, column))),
      }),
  });
}
