// One contrast's proteins: the table and the plots of all of them. Rows are the contrast's own.

const { proteins, samples, ions } = data;
const ionsOfProtein = rowsByGroup(ions.owners.protein, proteins.protein.length).map((links) =>
  links.map((link) => ions.owners.ion[link]),
);

let contrast = data.contrasts[0];
let openRow;

const nameOf = (row) => proteins.protein[contrast.protein[row]];
const changeOf = (row) => contrast.log2_fold_change[row];
const hasChange = (row) => Number.isFinite(changeOf(row));
/** For a protein that one condition lacks: the least that it changed by. Otherwise NaN. */
function boundOf(row) {
  if (!contrast.status[row].startsWith("only")) return NaN;
  return contrast.ci_low[row] > 0 ? contrast.ci_low[row] : contrast.ci_high[row] < 0 ? contrast.ci_high[row] : NaN;
}

const proteinTests = () => ({ low: contrast.ci_low, high: contrast.ci_high, p: contrast.p_value, q: contrast.q_value });
const hasBound = (row) => Number.isFinite(boundOf(row));
const changeOrBound = (row) => (hasChange(row) ? changeOf(row) : boundOf(row));
const directionOf = (row) => (contrast.q_value[row] < data.significant ? Math.sign(changeOrBound(row)) : 0);
const signed = (value) => (value > 0 ? "+" : "") + fixed(value, 2);
const changeText = (row) => (hasBound(row) ? (boundOf(row) > 0 ? "> " : "< ") : "") + signed(changeOrBound(row));

function intervalText(row) {
  const [low, high] = [contrast.ci_low[row], contrast.ci_high[row]];
  if (Number.isFinite(low)) return Number.isFinite(high) ? `${signed(low)} to ${signed(high)}` : `over ${signed(low)}`;
  return Number.isFinite(high) ? `under ${signed(high)}` : "";
}

const statusNamed = (status) => Object.values(data.statuses).find(({ text }) => text === status.replaceAll("_", " "));
const whyNoChange = (row) => statusFlag(contrast.status[row]);

/** [text, explanation] for a status without a change, else undefined. */
function statusFlag(status) {
  const only = (condition) =>
    contrast.conditions.length > 2
      ? [`higher in ${shortened(condition, 16)}`, "It is absent from a condition, so one change has only a bound."]
      : [
          `only in ${shortened(condition, 16)}`,
          `It was measured only in ${condition}. In the other condition it is absent, or too faint to measure.`,
        ];
  const own = {
    only_in_numerator: only(contrast.numerator),
    only_in_denominator: only(contrast.denominator),
    not_linked: ["not linked", "It was measured in both conditions, but no peptide connects them."],
    replicates_disagree: ["replicates disagree", "It is absent from some replicates, against what the others show."],
    contaminant: ["contaminant", "It is light in every mixture, so it did not come from the labelled cells."],
    no_signal: ["no signal", "It has no usable measurement in either condition."],
    interference: ["interference", "An isomer has as good a claim to its chromatographic peak."],
  };
  const shared = status !== "quantified" && statusNamed(status);
  return own[status] ?? (shared ? [shared.text, shared.reason] : undefined);
}

function contrastTable() {
  const tested = contrast.test !== "none";
  const tests = proteinTests();
  const order = hitsFirst(tests);
  const replicates = (row) => [contrast.numerator_replicates[row], contrast.denominator_replicates[row]];
  const filters = [
    { name: "all", keeps: () => true },
    tested && { name: `q < ${data.significant}`, keeps: directionOf },
    tested && { name: "up", keeps: (row) => directionOf(row) > 0 },
    tested && { name: "down", keeps: (row) => directionOf(row) < 0 },
    { name: "in one condition only", keeps: (row) => contrast.status[row].startsWith("only") },
  ];

  const proteinOf = (row) => contrast.protein[row];
  const sequences = (row) => ionsOfProtein[proteinOf(row)].map((ion) => ions.modified_peptide[ion]);
  const [low, high] = [(row) => contrast.ci_low[row], (row) => contrast.ci_high[row]];
  const change = `log2 ${contrast.name}`;

  return new DataTable("protein-table", {
    noun: "protein",
    about: contrast.name,
    rows: order ?? range(contrast.protein.length),
    columns: [
      proteinColumn(proteins, proteinOf),
      {
        title: `log2\n${shortened(contrast.name, 20)}`,
        help: `The log2 fold change, ${contrast.name}.`,
        kind: "number",
        key: (row, descending) =>
          hasChange(row) || hasBound(row) ? valueOrSureEnd(changeOf(row), low(row), high(row), descending) : NaN,
        text: (row) => (Number.isFinite(changeOrBound(row)) ? html("b", {}, changeText(row)) : ""),
        saved: { [change]: changeOf },
      },
      intervalColumn(change, { low, high, width: (row) => high(row) - low(row), text: intervalText }),
      tested && qColumn(contrast.p_value, contrast.q_value),
      numberColumn("Peptides", contrast.peptides, whole),
      {
        title: "Replicates",
        help: `With a value, in ${contrast.numerator} and in ${contrast.denominator}`,
        kind: "number",
        key: (row) => Math.min(...replicates(row)),
        text: (row) => replicates(row).join(" / "),
        saved: {
          "Numerator's replicates": (row) => replicates(row)[0],
          "Denominator's replicates": (row) => replicates(row)[1],
        },
      },
      flagColumn((row) => [
        whyNoChange(row),
        beyondFlag(tests, row),
        contrast.contaminant[row] &&
          contrast.status[row] !== "contaminant" && ["contaminant", "The database lists it as a common contaminant."],
        contrast.peptides[row] === 1 && ["one peptide", "No other peptide confirms this value."],
      ]),
    ],
    search: proteinSearch(proteins, proteinOf, sequences),
    filters: filters.filter(Boolean),
    sortBy: order ? undefined : tested ? "q" : "Peptides",
    descending: !tested,
    pageSize: proteins.description.some(Boolean) ? 10 : 14,
    open: visitRow,
  });
}

const describeChange = (row) =>
  `${fullName(proteins, contrast.protein[row])}: log2 ${changeText(row)}, q ${probability(contrast.q_value[row])}`;

function showProteinVolcano() {
  showVolcano("volcano", {
    noun: "protein",
    table: tables.proteins,
    log2: changeOrBound,
    isBound: hasBound,
    tests: proteinTests(),
    testName: contrast.test_name,
    label: (row) => shortName(proteins, contrast.protein[row]),
    names: (row) => namesOf(proteins, contrast.protein[row]),
    describe: describeChange,
    open: visitRow,
    opened: () => openRow,
  });
}

function showChangeAgainstIntensity() {
  const intensity = (row) => contrast.log2_intensity[row];
  const rows = range(contrast.protein.length).filter((row) => hasChange(row) && Number.isFinite(intensity(row)));
  const tested = contrast.test !== "none";
  showFigure("against-intensity", {
    title: "Change against intensity",
    about: contrast.name,
    note: tested && `Coloured: q < ${data.significant}.`,
    hint: "After good normalisation the unchanged proteins lie along zero.",
    empty: !rows.length && "No protein was quantified in both conditions.",
    height: 300,
    draw(canvas) {
      const kinds = changeKinds(tested ? "not significant" : "protein").slice(0, tested ? 3 : 1);
      const top = drawLegend(canvas, [...kinds.map(([, colour, text]) => ["dot", colour, text]), OPEN_MARK]);
      const xAxis = linearAxis("log2 intensity", limits(rows.map(intensity)));
      const panel = new Panel(canvas, xAxis, { ...changeAxis(rows.map(changeOf)), title: "log2 fold change" }, { top });
      drawRule(panel, { y: 0 });
      for (const [way, colour] of kinds) {
        drawPoints(
          panel,
          rows.filter((row) => directionOf(row) === way),
          intensity,
          changeOf,
          colour,
          dotSize(rows.length),
        );
      }
      if (rows.includes(openRow)) markOpen(panel, intensity(openRow), changeOf(openRow));
      explore(panel, rows, intensity, changeOf, { describe: describeChange, open: visitRow });
    },
  });
}

function showDistribution() {
  const rows = range(contrast.protein.length).filter(hasChange);
  showFigure("distribution", {
    title: "Distribution of the changes",
    about: contrast.name,
    hint: "If there are two humps, make sure that the unchanged proteins are the one at zero.",
    empty: !rows.length && "No protein was quantified in both conditions.",
    height: 300,
    draw(canvas) {
      const [low, high] = quantiles(rows.map(changeOf), 0.005, 0.995);
      const axis = linearAxis(changeAxis([]).title, [Math.min(low, 0) - 0.5, Math.max(high, 0) + 0.5]);
      drawRule(drawHistogram(canvas, axis, rows.map(changeOf), "Proteins"), { x: 0 }, COLOURS.ink);
    },
  });
}
