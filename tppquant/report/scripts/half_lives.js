// All proteins of a time series in one condition, and the pool of amino acids. A protein has a row for each condition.

const { proteins, peptides, points, samples, conditions } = data;
const pointsOfProtein = rowsByGroup(points.protein, proteins.protein.length);
const chosen = { condition: undefined, protein: undefined, point: undefined };

const conditionOf = (row) => row % conditions.length;
const inCondition = (row, condition) => row - conditionOf(row) + condition;
const shownProteins = () => range(proteins.protein.length).filter((row) => conditionOf(row) === chosen.condition);
const inConditionText = () => (conditions[chosen.condition] ? ` in ${conditions[chosen.condition]}` : "");
const seriesSubject = () => conditions[chosen.condition] || data.title;
const hasHalfLife = (row) => proteins.status[row] === "quantified";
const logHours = (row) => Math.log2(proteins.half_life_hours[row]);
const hasChanged = (row) => proteins.q_value?.[row] < data.significant;
const madeDifferently = (row) => proteins.synthesis_q_value?.[row] < data.significant;
const hoursAxis = (title, values) => ratioAxis(`${title} (h, log scale)`, limits(values));

function hoursInterval({ ci_low: low, ci_high: high }, row) {
  if (!(low[row] > 0)) return high[row] > 0 ? `under ${significant(high[row])}` : "";
  return high[row] < Infinity
    ? `${significant(low[row])} – ${significant(high[row])}`
    : `over ${significant(low[row])}`;
}

function hoursText({ status, half_life_hours: hours, ci_low: low, ci_high: high }, row) {
  const texts = {
    too_fast: `< ${significant(high[row])}`,
    too_slow: `> ${significant(low[row])}`,
    quantified: significant(hours[row]),
  };
  return texts[status[row]] ?? MISSING;
}

function halfLifeColumns(table) {
  const [hours, low, high] = [table.half_life_hours, table.ci_low, table.ci_high].map((values) => (row) => values[row]);
  const title = "Half-life (h)";
  return [
    {
      title,
      kind: "number",
      key: (row, descending) => valueOrSureEnd(hours(row), low(row), high(row), descending),
      text: (row) => html("b", {}, hoursText(table, row)),
      saved: { [title]: hours },
    },
    intervalColumn(title, {
      low,
      high,
      width: (row) => high(row) / low(row),
      text: (row) => hoursInterval(table, row),
    }),
  ];
}

const statusFlag = (status) => status !== "quantified" && [status.replaceAll("_", " "), data.reasons[status]];

function halfLifeTable() {
  const rows = shownProteins();
  const versus = proteins.versus?.[rows[0]];
  const filters = [
    { name: "all", keeps: () => true },
    { name: "quantified", keeps: hasHalfLife },
    versus && { name: `q < ${data.significant}`, keeps: hasChanged },
    versus && data.reference && { name: `synthesis q < ${data.significant}`, keeps: madeDifferently },
    { name: "not quantified", keeps: (row) => !hasHalfLife(row) },
  ];
  const sequences = (row) => [
    ...new Set(pointsOfProtein[row].map((at) => peptides.modified_peptide[points.peptide[at]])),
  ];
  const folds = proteins.log2_change?.map((log2) => 2 ** log2);
  return new DataTable("protein-table", {
    noun: "protein",
    about: `half-lives, ${seriesSubject()}`,
    rows,
    columns: [
      proteinColumn(proteins),
      ...halfLifeColumns(proteins),
      versus && numberColumn(`Over\n${shortened(versus, 14)}`, folds, significant, "The ratio of half-lives."),
      versus && qColumn(proteins.p_value, proteins.q_value),
      data.reference &&
        numberColumn("Synthesis\nover loss", proteins.synthesis_to_loss, significant, "1 in a steady state"),
      numberColumn("Quality", proteins.quality, percent, "The share of its points that agree with the curve"),
      numberColumn("Peptides", proteins.peptides, whole),
      flagColumn((row) => [
        statusFlag(proteins.status[row]),
        proteins.contaminant[row] && ["contaminant", "The database lists it as a common contaminant."],
        proteins.peptides[row] === 1 && ["one peptide", "No other peptide confirms this value."],
      ]),
    ],
    search: proteinSearch(proteins, (row) => row, sequences),
    filters: filters.filter(Boolean),
    pageSize: proteins.description.some(Boolean) ? 9 : 12,
    sortBy: "Peptides",
    descending: true,
    open: visitProtein,
  });
}

function showHalfLives() {
  const rows = shownProteins().filter(hasHalfLife);
  showFigure("distribution", {
    title: "Distribution of the half-lives",
    about: seriesSubject(),
    note: "Proteins that have only a bound are left out.",
    empty: !rows.length && "No half-life was measured.",
    draw: (canvas) => drawHistogram(canvas, hoursAxis("Half-life", rows.map(logHours)), rows.map(logHours), "Proteins"),
  });
}

/** Against the other condition if there is one, and else in order of half-life. */
function showProteinPlot() {
  const other = conditions.indexOf(proteins.versus?.[chosen.condition] || undefined);
  const rows = shownProteins().filter((row) => hasHalfLife(row) && (other < 0 || hasHalfLife(inCondition(row, other))));
  const ranks = new Map([...rows].sort((a, b) => logHours(a) - logHours(b)).map((row, index) => [row, index + 1]));
  const x = (row) => (other < 0 ? ranks.get(row) : logHours(inCondition(row, other)));
  showFigure("protein-plot", {
    title: other < 0 ? "All half-lives" : "One condition against the other",
    about: other < 0 ? seriesSubject() : `Half-lives${inConditionText()} and in ${conditions[other]}`,
    hint: "Choose a point to open that protein. Arrow keys move between points.",
    empty: !rows.length && "No half-life was measured.",
    height: 385,
    draw(canvas) {
      const changed = rows.filter(hasChanged);
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, "protein"],
        changed.length && ["dot", COLOURS.heavy, `q < ${data.significant}`],
        OPEN_MARK,
      ]);
      const values = [...rows.map(logHours), ...(other < 0 ? [] : rows.map(x))];
      const axis = (condition) => hoursAxis(shortened(conditions[condition], 24) || "Half-life", values);
      const yAxis = axis(chosen.condition);
      const panel = new Panel(canvas, other < 0 ? countAxis("Rank", rows.length) : axis(other), yAxis, { top });
      if (other >= 0) drawLine(panel, [yAxis.low, yAxis.high], [yAxis.low, yAxis.high], COLOURS.muted, DASHED);
      const unchanged = rows.filter((row) => !hasChanged(row));
      drawPoints(panel, unchanged, x, logHours, COLOURS.light, dotSize(rows.length));
      drawPoints(panel, changed, x, logHours, COLOURS.heavy, dotSize(rows.length));
      if (ranks.has(chosen.protein)) markOpen(panel, x(chosen.protein), logHours(chosen.protein));
      const describe = (row) => `${fullName(proteins, row)}: ${hoursText(proteins, row)} h`;
      explore(panel, rows, x, logHours, { describe, open: visitProtein });
    },
  });
}

const lastHours = largest(samples.time_hours);
const labellingAxis = () => linearAxis("Time (h)", [-0.03 * lastHours, 1.05 * lastHours]);

function showPool() {
  const rows = range(samples.sample.length).filter((row) => samples.condition[row] === conditions[chosen.condition]);
  const colours = [COLOURS.light, COLOURS.heavy, COLOURS.medium];
  showFigure("pool", {
    title: "New label in the pool of amino acids",
    about: seriesSubject(),
    note: `From ${data.reference ? "" : "the mixed forms of "}peptides with two label sites. The rest is recycled, and is corrected for.`,
    empty: !data.pool.length && "It was not measured, and is taken as pure.",
    draw(canvas) {
      const colourOf = (index) => colours[index % colours.length];
      const legend = data.pool.map(({ residue }, index) => ["dot", colourOf(index), residue]);
      const lows = data.pool.flatMap(({ low }) => rows.map((row) => 100 * low[row]));
      const yAxis = linearAxis("Enrichment (%)", limits(lows, { including: [90, 100] }));
      const panel = new Panel(canvas, labellingAxis(), yAxis, { top: drawLegend(canvas, legend) });
      data.pool.forEach((own, index) => {
        for (const row of rows) {
          const [value, low, high] = [own.share, own.low, own.high].map((shares) => 100 * shares[row]);
          const x = panel.x(samples.time_hours[row]) + 6 * index - 3;
          drawUprightInterval(panel, { value, low, high, colour: colourOf(index) }, x);
        }
      });
    },
  });
}
