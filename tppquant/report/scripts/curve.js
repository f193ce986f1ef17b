// One protein's curve, its peptides, and one peptide's points.

const POINTS_NOTE = "Each point is one peptide in one sample, and an arrow is a bound.";
const pointsOfPeptide = rowsByGroup(points.peptide, peptides.status.length);
const hoursOf = (point) => samples.time_hours[points.sample[point]];
const hasShare = (point) => Number.isFinite(points.replaced[point]);
const peptideName = (point) => peptides.modified_peptide[points.peptide[point]];
const inShortCondition = (condition) => (conditions.length > 1 ? ` in ${shortened(conditions[condition], 20)}` : "");
const sharePercent = (share) => `${fixed(100 * share, 1)}%`;

/** In percent. A point whose interval reaches none or all is a bound, and has only its other end. */
function shareOf(point) {
  const [value, low, high] = ["", "_ci_low", "_ci_high"].map((end) => 100 * points[`replaced${end}`][point]);
  if (!points.censored[point]) return { value, low, high };
  return low > 0 ? { low } : { high };
}

function shareText(point) {
  if (!hasShare(point)) return MISSING;
  const { value, low, high } = shareOf(point);
  return value !== undefined
    ? sharePercent(value / 100)
    : low
      ? `> ${sharePercent(low / 100)}`
      : `< ${sharePercent(high / 100)}`;
}

function proteinSummary(row) {
  const interval = hoursInterval(proteins, row);
  const basis = `${counted(proteins.peptides[row], "peptide")} at ${counted(proteins.times[row], "time")}`;
  const fit = Number.isFinite(proteins.r_squared[row]) ? `; R² ${fixed(proteins.r_squared[row], 3)}` : "";
  return hasHalfLife(row)
    ? [html("b", {}, `Half-life ${hoursText(proteins, row)} h`), ` (95% interval ${interval}), from ${basis}${fit}.`]
    : [html("b", {}, interval ? `Half-life ${interval} h. ` : "No half-life. "), data.reasons[proteins.status[row]]];
}

/** The share in percent that a protein of this half-life has replaced at each of `hours`. */
function replacedBy(hours, halfLife, condition) {
  const rate = Math.LN2 / halfLife + data.growth_per_hour[condition];
  return hours.map((time) => time && -100 * Math.expm1(-rate * time));
}

function drawCurve(panel, row, colour, attributes) {
  const hours = range(121).map((step) => 1.05 * lastHours * (step / 120) ** 2);
  const [centre, low, high] = [proteins.half_life_hours, proteins.ci_low, proteins.ci_high].map((halfLives) =>
    replacedBy(hours, halfLives[row], conditionOf(row)),
  );
  if (Number.isNaN(proteins.ci_low[row])) return;
  const outline = pathThrough(panel, [...hours, ...[...hours].reverse()], [...low, ...high.reverse()]);
  panel.add(svg("path", { d: outline, fill: colour, "fill-opacity": 0.15 }));
  if (hasHalfLife(row)) drawLine(panel, hours, centre, colour, attributes);
}

/** Each point's place in time. Peptides stand a little apart, so that those of one time can be told from each other. */
function besideEachOther(rows) {
  const order = [...new Set(rows.map((point) => points.peptide[point]))];
  return (point) =>
    hoursOf(point) + 0.02 * lastHours * ((order.indexOf(points.peptide[point]) + 0.5) / order.length - 0.5);
}

function showCurve(row) {
  const rows = pointsOfProtein[row].filter(hasShare);
  const other = conditions.indexOf(proteins.versus?.[row] || undefined);
  const x = besideEachOther(rows);
  const y = (point) => Object.values(shareOf(point))[0];
  const strays = (point) => hasHalfLife(row) && hoursOf(point) > 0 && !points.agrees[point];
  showFigure("curve", {
    title: `Replacement of ${shortName(proteins, row)}`,
    about: seriesSubject(),
    note: POINTS_NOTE,
    hint: "Choose one to see its evidence.",
    empty: !rows.length && "None of its own peptides was measured.",
    height: 360,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, `point${inShortCondition(chosen.condition)}`],
        rows.some(strays) && ["ring", COLOURS.heavy, "off the curve"],
        ["line", COLOURS.ink, `fit${inShortCondition(chosen.condition)}, with its interval`],
        other >= 0 && ["dash", COLOURS.medium, `fit${inShortCondition(other)}`],
        OPEN_MARK,
      ]);
      const panel = new Panel(canvas, labellingAxis(), linearAxis("Replaced (%)", [-4, 104]), { top });
      if (other >= 0) drawCurve(panel, inCondition(row, other), COLOURS.medium, DASHED);
      drawCurve(panel, row, COLOURS.ink, { class: "fit" });
      for (const point of rows) {
        const look = { colour: strays(point) ? COLOURS.heavy : COLOURS.light, hollow: strays(point) };
        drawUprightInterval(panel, { ...shareOf(point), ...look }, panel.x(x(point)), 3);
      }
      if (rows.includes(chosen.point)) markOpen(panel, x(chosen.point), y(chosen.point));
      const describe = (point) =>
        `${peptideName(point)} in ${samples.sample[points.sample[point]]}: ${shareText(point)}`;
      explore(panel, rows, x, y, { describe, open: visitPoint });
    },
  });
}

/** With a constant reference, the old and the new protein each have a curve. */
function showAgainstReference(row) {
  const loss = (at) => proteins.rate_per_hour[at] + data.growth_per_hour[conditionOf(at)];
  const old = (at, hours) => proteins.start_to_reference[at] * Math.exp(-loss(at) * hours);
  const made = (at, hours) => (proteins.synthesis_per_hour[at] * -Math.expm1(-loss(at) * hours)) / loss(at);
  showAmounts("curve", "Degradation", "old", row, old);
  showAmounts("synthesis", "Synthesis", "new", row, made);
  byId("synthesis-summary").replaceChildren(...synthesisSummary(row));
  showBalance(row);
}

function synthesisSummary(row) {
  const status = proteins.synthesis_status[row];
  const interval = hoursInterval({ ci_low: proteins.synthesis_ci_low, ci_high: proteins.synthesis_ci_high }, row);
  const unit = "of the reference's amount per hour";
  if (status !== "quantified") {
    const reason =
      status === "poor_fit" ? "At least half of its points disagree with any one rate." : data.reasons[status];
    return [html("b", {}, interval ? `Synthesis ${interval} ${unit}. ` : "No rate of synthesis. "), reason];
  }
  const [ratio, low, high] = ["", "_ci_low", "_ci_high"].map((end) => proteins[`synthesis_to_loss${end}`][row]);
  const change = proteins.synthesis_log2_change?.[row];
  return [
    html("b", {}, `Synthesis ${significant(proteins.synthesis_per_hour[row])}`),
    ` ${unit} (95% interval ${interval}).`,
    ratio > 0
      ? ` That is ${significant(ratio)} times what a steady state needs (${significant(low)} – ${significant(high)}).`
      : "",
    Number.isFinite(change)
      ? ` It is ${significant(2 ** change)} times that in ${proteins.versus[row]} (q ${probability(proteins.synthesis_q_value[row])}).`
      : "",
  ];
}

/** One `form` over the reference. `curve(row, hours)` is its fitted amount. */
function showAmounts(id, title, form, row, curve) {
  const [value, low, high] = ["", "_ci_low", "_ci_high"].map((end) => points[`${form}_to_reference${end}`]);
  const rows = pointsOfProtein[row].filter((point) => Number.isFinite(high[point]));
  const other = conditions.indexOf(proteins.versus?.[row] || undefined);
  const y = (point) => (Number.isFinite(value[point]) ? value[point] : high[point]);
  const x = besideEachOther(rows);
  const hours = range(121).map((step) => 1.05 * lastHours * (step / 120) ** 2);
  const fitted = (at) => hours.map((time) => curve(at, time)).filter(Number.isFinite);
  const [own, others] = [fitted(row), other < 0 ? [] : fitted(inCondition(row, other))];
  const colour = form === "old" ? COLOURS.light : COLOURS.heavy;
  showFigure(id, {
    title: `${title} of ${shortName(proteins, row)}`,
    about: seriesSubject(),
    note: POINTS_NOTE,
    hint: "Choose one to see its evidence.",
    empty: !rows.length && "None of its own peptides has a ratio to the reference.",
    height: 360,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["dot", colour, `point${inShortCondition(chosen.condition)}`],
        own.length && ["line", COLOURS.ink, `fit${inShortCondition(chosen.condition)}`],
        others.length && ["dash", COLOURS.medium, `fit${inShortCondition(other)}`],
        OPEN_MARK,
      ]);
      const most = largest([...rows.map(y), ...own, ...others]);
      const yAxis = linearAxis(`${form === "old" ? "Old" : "New"} over reference`, [-0.04 * most, 1.1 * most]);
      const panel = new Panel(canvas, labellingAxis(), yAxis, { top });
      if (others.length) drawLine(panel, hours, others, COLOURS.medium, DASHED);
      if (own.length) drawLine(panel, hours, own, COLOURS.ink, { class: "fit" });
      for (const point of rows) {
        const ends = Number.isFinite(value[point]) ? { value: value[point], low: low[point] } : {};
        drawUprightInterval(panel, { ...ends, high: high[point], colour }, panel.x(x(point)), 3);
      }
      if (rows.includes(chosen.point)) markOpen(panel, x(chosen.point), y(chosen.point));
      const text = (point) => (Number.isFinite(value[point]) ? "" : "< ") + significant(y(point));
      const describe = (point) => `${peptideName(point)} in ${samples.sample[points.sample[point]]}: ${text(point)}`;
      explore(panel, rows, x, y, { describe, open: visitPoint });
    },
  });
}

function showBalance(row) {
  const y = (at) => Math.log2(proteins.synthesis_to_loss[at]);
  const rows = shownProteins().filter((at) => hasHalfLife(at) && Number.isFinite(y(at)));
  showFigure("balance", {
    title: "Synthesis against half-life",
    about: seriesSubject(),
    note: "Proteins on the dashed line are in a steady state.",
    hint: "Choose a point to open that protein.",
    empty: !rows.length && "No protein has both rates.",
    height: 360,
    draw(canvas) {
      const top = drawLegend(canvas, [["dot", COLOURS.light, "protein"], OPEN_MARK]);
      const xAxis = hoursAxis("Half-life", rows.map(logHours));
      const yAxis = ratioAxis("Synthesis over loss (log scale)", limits(rows.map(y), { including: [-1, 1] }));
      const panel = new Panel(canvas, xAxis, yAxis, { top });
      drawLine(panel, [xAxis.low, xAxis.high], [0, 0], COLOURS.muted, DASHED);
      drawPoints(panel, rows, logHours, y, COLOURS.light);
      if (rows.includes(row)) markOpen(panel, logHours(row), y(row));
      const describe = (at) => `${fullName(proteins, at)}: ${hoursText(proteins, at)} h, ${significant(2 ** y(at))}`;
      explore(panel, rows, logHours, y, { describe, open: visitProtein });
    },
  });
}

function peptideTable(protein) {
  const counts = pointsOfPeptide.map((rows) => rows.length);
  return new DataTable("peptide-table", {
    noun: "peptide",
    about: `of ${shortName(proteins, protein)}, ${seriesSubject()}`,
    rows: [...new Set(pointsOfProtein[protein].map((point) => points.peptide[point]))],
    columns: [
      { title: "Peptide", kind: "name", text: (row) => peptides.modified_peptide[row] },
      ...halfLifeColumns(peptides),
      numberColumn("Points", counts, whole),
      flagColumn((row) => [
        statusFlag(peptides.status[row]),
        peptides.outlier[row] && ["outlier", "It disagrees with the protein's other peptides, and hardly counts."],
      ]),
    ],
    sortBy: "Points",
    descending: true,
    pageSize: 10,
    open: (row) => visitPoint(firstPoint(row)),
  });
}

/** The point that shows both forms best, among those with plots. */
function firstPoint(peptide) {
  const worth = (point) => (data.evidence.of_point[point] >= 0) - (Math.abs(points.replaced[point] - 0.5) || 0.6);
  return [...(pointsOfPeptide[peptide] ?? [])].sort((a, b) => worth(b) - worth(a))[0];
}

function pointTable(peptide) {
  const ends = [
    ["Replaced", points.replaced],
    ["Replaced 95% low", points.replaced_ci_low],
    ["Replaced 95% high", points.replaced_ci_high],
  ];
  return new DataTable("point-table", {
    noun: "point",
    about: peptide !== undefined && `of ${peptides.modified_peptide[peptide]}, ${seriesSubject()}`,
    rows: pointsOfPeptide[peptide] ?? [],
    columns: [
      { title: "Sample", kind: "name", text: (row) => samples.sample[points.sample[row]] },
      { title: "Spectrum", kind: "words", text: (row) => points.spectrum[row] },
      { title: "Time (h)", kind: "number", key: hoursOf, text: (row) => `${hoursOf(row)}` },
      numberColumn("New/old", points.new_to_old, significant, "As measured"),
      data.reference && numberColumn("Old/reference", points.old_to_reference, significant),
      data.reference && numberColumn("New/reference", points.new_to_reference, significant),
      {
        title: "Replaced",
        kind: "number",
        key: (row) => points.replaced[row],
        text: shareText,
        saved: Object.fromEntries(ends.map(([heading, values]) => [heading, (row) => values[row]])),
      },
      flagColumn((row) => [statusFlag(points.status[row])]),
    ],
    sortBy: "Time (h)",
    open: (point) => visit("", () => choosePoint(point)),
  });
}
