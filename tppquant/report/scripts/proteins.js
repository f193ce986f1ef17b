// The table and the plot of all proteins.

const membersOfProtein = rowsByGroup(members.protein, proteins.protein.length);
const membersOfPeptide = rowsByGroup(members.peptide, peptides.peptide.length);

const isTested = () => measure.isFirst && proteins.q_value.some(Number.isFinite);
const isChanged = (row) => measure.isFirst && !data.why_no_test && proteins.q_value[row] < SIGNIFICANT;

function proteinFlags(row) {
  const outliers = measure.isFirst && proteins.outliers[row];
  return [
    ...statusFlags(proteins, row),
    proteins.peptides[row] === 1 && ["one peptide", "No other peptide confirms this value."],
    outliers && [counted(outliers, "outlier"), "Peptides that disagree with the protein's others."],
    proteins.rejected_psms[row] && [`${counted(proteins.rejected_psms[row], "PSM")} rejected`, "Left out by --reject."],
  ];
}

/** With its interval, or as a bound. */
function amountText(row) {
  const [fmol, low, high] = [proteins.amount_fmol[row], proteins.amount_ci_low[row], proteins.amount_ci_high[row]];
  if (Number.isFinite(fmol)) return `${significant(fmol)} (${significant(low)} to ${significant(high)})`;
  return low === 0 ? `< ${significant(high)}` : "";
}

function proteinTable() {
  const ofTargets = (name, keeps) => ({ name, keeps: (row) => !proteins.decoy[row] && keeps(row) });
  const hasDecoys = proteins.decoy.includes(1);
  const filters = [
    ofTargets(hasDecoys ? "all but decoys" : "all", () => true),
    ofTargets("quantified", hasValue(proteins)),
    ofTargets("two or more peptides", (row) => hasValue(proteins)(row) && proteins.peptides[row] > 1),
    isTested() && !data.why_no_test && ofTargets(`q < ${SIGNIFICANT}`, isChanged),
    ofTargets("not quantified", (row) => !hasValue(proteins)(row)),
    hasDecoys && { name: "decoys", keeps: (row) => proteins.decoy[row] },
  ];
  const q =
    "Whether it stands out from this mixture's other proteins, as a false discovery rate. Assumes that most did not change.";
  const withoutQ = { ...numberColumn("q", proteins.q_value, () => "n/a", data.why_no_test), key: () => NaN };
  // Of proteins with as many peptides, those with a value come first.
  const rows = range(proteins.protein.length).sort((a, b) => hasValue(proteins)(b) - hasValue(proteins)(a));
  const normalised = measure.normalised?.some(Number.isFinite);
  const corrected = `${capitalised(measure.name)}, corrected for the mixing ratio`;
  const sequences = (row) => membersOfProtein[row].map((member) => peptides.modified_peptide[members.peptide[member]]);
  return new DataTable("protein-table", {
    noun: "protein",
    about: runSubject(),
    rows,
    columns: [
      proteinColumn(proteins),
      ...measureColumns(proteins),
      normalised && numberColumn("Normalised", measure.normalised, significant, corrected),
      proteins.amount_fmol && {
        ...numberColumn("fmol", proteins.amount_fmol, significant, "The amount in the sample, with its 95% interval"),
        text: amountText,
        saved: {
          fmol: (row) => proteins.amount_fmol[row],
          "fmol 95% low": (row) => proteins.amount_ci_low[row],
          "fmol 95% high": (row) => proteins.amount_ci_high[row],
        },
      },
      proteins.standards && numberColumn("Standards", proteins.standards, whole, "Spiked peptides that it rests on"),
      isTested() && (data.why_no_test ? withoutQ : numberColumn("q", proteins.q_value, probability, q)),
      numberColumn("Peptides", proteins.peptides, whole, "Those that count towards the protein"),
      flagColumn(proteinFlags),
    ],
    search: proteinSearch(proteins, (row) => row, sequences),
    filters: filters.filter(Boolean),
    pageSize: proteins.description.some(Boolean) ? 9 : 12,
    sortBy: proteins.standards ? "Standards" : "Peptides",
    descending: true,
    open: visitProtein,
  });
}

function showProteinPlot() {
  const rows = targets(proteins).filter(hasValue(proteins));
  const y = (row) => measure.log(proteins, row);
  const ranks = new Map([...rows].sort((a, b) => y(b) - y(a)).map((row, index) => [row, index + 1]));
  const x = (row) => (measure.isRatio ? measure.logIntensity(proteins, row) : ranks.get(row));
  showFigure("protein-plot", {
    title: "All quantified proteins",
    about: runSubject(),
    hint: "Choose a point to open that protein. Arrow keys move between points.",
    empty: !rows.length && "No protein was quantified.",
    height: 385,
    draw(canvas) {
      const changed = rows.filter(isChanged);
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, "protein"],
        changed.length && ["dot", COLOURS.heavy, `q < ${SIGNIFICANT}`],
        OPEN_MARK,
      ]);
      const xAxis = measure.isRatio ? summedAreaAxis(rows.map(x)) : countAxis("Rank", rows.length);
      const panel = new Panel(canvas, xAxis, measure.axis(rows.map(y)), { top });
      const size = dotSize(rows.length);
      drawRule(panel, { y: measure.noChange }, COLOURS.muted, DASHED);
      drawPoints(
        panel,
        rows.filter((row) => !isChanged(row)),
        x,
        y,
        COLOURS.light,
        size,
      );
      drawPoints(panel, changed, x, y, COLOURS.heavy, size);
      if (ranks.has(chosen.protein)) markOpen(panel, x(chosen.protein), y(chosen.protein));
      const describe = (row) => `${fullName(proteins, row)}: ${valueInWords(proteins, row)}`;
      explore(panel, rows, x, y, { describe, open: visitProtein });
    },
  });
}
