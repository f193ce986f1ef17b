// One contrast's proteins: the table, the volcano plot, and change against intensity. Rows are the contrast's own.

const { proteins, samples, ions } = data;
const ionsOfProtein = rowsByGroup(ions.protein, proteins.protein.length);
const TESTS = {
  moderated_t: "moderated t-test",
  empirical_null: "empirical null, without replicates",
  none: "not tested",
};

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
  return {
    only_in_numerator: only(contrast.numerator),
    only_in_denominator: only(contrast.denominator),
    not_linked: ["not linked", "It was measured in both conditions, but no peptide connects them."],
    replicates_disagree: ["replicates disagree", "It is absent from some replicates, against what the others show."],
    contaminant: ["contaminant", "It is light in every mixture, so it did not come from the labelled cells."],
    no_signal: ["no signal", "It was measured in neither condition."],
    interference: ["interference", "An isomer has as good a claim to its chromatographic peak."],
    unsure_site: ["unsure site", "The spectra do not show which residue of the peptide is modified."],
  }[status];
}

function contrastTable() {
  const tested = contrast.test !== "none";
  const replicates = (row) => [contrast.numerator_replicates[row], contrast.denominator_replicates[row]];
  const filters = [
    { name: "all", keeps: () => true },
    tested && { name: `q < ${data.significant}`, keeps: directionOf },
    tested && { name: "up", keeps: (row) => directionOf(row) > 0 },
    tested && { name: "down", keeps: (row) => directionOf(row) < 0 },
    { name: "in one condition only", keeps: (row) => contrast.status[row].startsWith("only") },
  ];

  function text(row) {
    const protein = contrast.protein[row];
    return [
      nameOf(row),
      proteins.indistinguishable[protein],
      ...ionsOfProtein[protein].map((ion) => ions.peptide[ion]),
    ].join(" ");
  }

  return new DataTable("protein-table", {
    noun: "protein",
    rows: range(contrast.protein.length),
    columns: [
      { title: "Protein", kind: "name", text: nameOf },
      {
        title: `log2\n${shortened(contrast.name, 20)}`,
        help: contrast.name,
        kind: "number",
        key: changeOrBound,
        text: (row) => (Number.isFinite(changeOrBound(row)) ? html("b", {}, changeText(row)) : ""),
      },
      {
        title: "95% interval",
        kind: "number",
        key: (row) => contrast.ci_high[row] - contrast.ci_low[row],
        text: intervalText,
      },
      tested && {
        ...numberColumn("q", contrast.q_value, probability, "False discovery rate of calling it changed"),
        key: (row) => contrast.p_value[row], // the same order, without the ties
      },
      numberColumn("Peptides", contrast.peptides, whole),
      {
        title: "Replicates",
        help: `With a value, in ${contrast.numerator} and in ${contrast.denominator}`,
        kind: "number",
        key: (row) => Math.min(...replicates(row)),
        text: (row) => replicates(row).join(" / "),
      },
      flagColumn((row) => [
        whyNoChange(row),
        contrast.contaminant[row] &&
          contrast.status[row] !== "contaminant" && ["contaminant", "The database lists it as a common contaminant."],
        contrast.peptides[row] === 1 && ["one peptide", "No other peptide confirms this value."],
      ]),
    ],
    search: { prompt: "Search proteins and peptide sequences", text },
    filters: filters.filter(Boolean),
    sortBy: tested ? "q" : "Peptides",
    descending: !tested,
    open: visitRow,
  });
}

function changeAxis(rows) {
  const reach = 1.06 * Math.max(1, largest(rows.map((row) => Math.abs(changeOrBound(row)))));
  return linearAxis(`log2 fold change, ${shortened(contrast.name, 36)}`, [-reach, reach]);
}

function drawChanges(canvas, rows, [xAxis, x], [yAxis, y], drawRules) {
  const kinds = [
    [0, COLOURS.neutral, "not significant"],
    [-1, COLOURS.light, `lower in ${shortened(contrast.numerator, 20)}`],
    [1, COLOURS.heavy, `higher in ${shortened(contrast.numerator, 20)}`],
  ].slice(0, contrast.test === "none" ? 1 : 3);
  const legend = kinds.map(([, colour, text]) => ["dot", colour, contrast.test === "none" ? "protein" : text]);
  const panel = new Panel(canvas, xAxis, yAxis, {
    top: drawLegend(canvas, [...legend, ["ring", COLOURS.ink, "open"]]),
  });
  drawRules(panel);
  for (const [direction, colour] of kinds) {
    drawPoints(
      panel,
      rows.filter((row) => directionOf(row) === direction),
      x,
      y,
      colour,
      dotSize(rows.length),
    );
  }
  if (rows.includes(openRow)) drawRing(panel, x(openRow), y(openRow));
  const describe = (row) => `${nameOf(row)}: log2 ${changeText(row)}, q ${probability(contrast.q_value[row])}`;
  explore(panel, rows, x, y, { describe, open: visitRow });
}

function showVolcano() {
  const rows = range(contrast.protein.length).filter((row) => (hasChange(row) || hasBound(row)) && contrast.p_value[row] >= 0);
  const surprise = (row) => -Math.log10(contrast.p_value[row]);
  const threshold = -largest(rows.filter(directionOf).map((row) => -surprise(row)));
  showFigure("volcano", {
    title: "Volcano plot",
    hint: `${capitalised(TESTS[contrast.test])}. ${threshold < Infinity ? "From the dashed line up, q" : "No protein has q"} < ${data.significant}.${rows.some(hasBound) ? " A protein that one condition lacks is drawn at its bound." : ""}`,
    empty: !rows.length && "No protein was tested.",
    height: 385,
    draw(canvas) {
      const yAxis = linearAxis("−log10 p", [0, 1.06 * Math.max(2, largest(rows.map(surprise)))]);
      drawChanges(canvas, rows, [changeAxis(rows), changeOrBound], [yAxis, surprise], (panel) => {
        drawRule(panel, { x: 0 }, COLOURS.neutral);
        drawRule(panel, { y: threshold }, COLOURS.muted, DASHED);
      });
    },
  });
}

function showChangeAgainstIntensity() {
  const intensity = (row) => contrast.log2_intensity[row];
  const rows = range(contrast.protein.length).filter((row) => hasChange(row) && Number.isFinite(intensity(row)));
  showFigure("against-intensity", {
    title: "Change against intensity",
    hint: "After good normalisation the unchanged proteins lie along zero.",
    empty: !rows.length && "No protein was quantified in both conditions.",
    height: 300,
    draw(canvas) {
      const xAxis = linearAxis("log2 intensity", limits(rows.map(intensity)));
      drawChanges(canvas, rows, [xAxis, intensity], [changeAxis(rows), changeOf], (panel) => drawRule(panel, { y: 0 }));
    },
  });
}

function showDistribution() {
  const rows = range(contrast.protein.length).filter(hasChange);
  showFigure("distribution", {
    title: "Distribution of the changes",
    hint: "If there are two humps, make sure that the unchanged proteins are the one at zero.",
    empty: !rows.length && "No protein was quantified in both conditions.",
    height: 220,
    draw(canvas) {
      const [low, high] = quantiles(rows.map(changeOf), 0.005, 0.995);
      const axis = linearAxis(changeAxis(rows).title, [Math.min(low, 0) - 0.5, Math.max(high, 0) + 0.5]);
      drawRule(drawHistogram(canvas, axis, rows.map(changeOf), "Proteins"), { x: 0 }, COLOURS.ink);
    },
  });
}
