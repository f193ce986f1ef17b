// One protein's peptides.

/** The protein's links to its peptides: those that count first, the strongest at the top. */
function orderedMembers(protein) {
  const counts = (member) => Number(isCounted(member) && hasValue(peptides)(members.peptide[member]));
  const area = (member) => sumOfAreas(peptides, data.channels, members.peptide[member]);
  return [...(membersOfProtein[protein] ?? [])].sort((a, b) => counts(b) - counts(a) || area(b) - area(a));
}

/** The peptide to open with a protein: the strongest that agrees with it and has plots, if there is one. */
function firstPeptide(protein) {
  const hasPlots = (member) => psmsOfPeptide[members.peptide[member]].some((row) => data.evidence.of_psm[row] >= 0);
  const ordered = orderedMembers(protein);
  return members.peptide[ordered.find((member) => hasPlots(member) && !isOutlier(member)) ?? ordered[0]];
}

const isCounted = (member) => members.weight[member] > 0 && !peptides.rejected[members.peptide[member]];
const isOutlier = (member) => measure.isFirst && members.outlier[member];

function memberFlags(member) {
  const row = members.peptide[member];
  const others = membersOfPeptide[row].length - 1;
  const whyNot = data.reasons[members.reason[member]];
  return [
    ...statusFlags(peptides, row),
    rejectedPeptideFlag(row),
    isOutlier(member) && ["outlier", "It disagrees with the protein's other peptides, and hardly counts."],
    others && whyNot?.[0] !== "shared" && ["shared", "It also belongs to another protein."],
    whyNot && [`not counted: ${whyNot[0]}`, whyNot[1]],
    qualityFlag(peptides, row),
  ];
}

function proteinSummary(protein) {
  const same = proteins.indistinguishable[protein];
  const basis = ` From ${counted(proteins.peptides[protein], "peptide")} and ${counted(proteins.psms[protein], "PSM")}.`;
  return [
    describedAs(proteins, protein),
    ...valueSentence(proteins, protein),
    proteins.peptides[protein] ? basis : "",
    same ? ` Indistinguishable from ${shortened(same.replaceAll(";", ", "), 300)}.` : "",
  ];
}

/** Returns the table, whose rows are peptides. `protein` is undefined for a peptide that is in none. */
function showPeptides(protein) {
  const found = protein !== undefined;
  const memberOf = new Map(orderedMembers(protein).map((member) => [members.peptide[member], member]));
  byId("protein-name").textContent = found ? `of ${fullName(proteins, protein)}` : "";
  byId("protein-summary").replaceChildren(...(found ? proteinSummary(protein) : ["No protein is open."]));
  showPeptidePlot(protein, memberOf);
  return new DataTable("peptide-table", {
    noun: "peptide",
    about: found && `of ${shortName(proteins, protein)}, ${runSubject()}`,
    rows: [...memberOf.keys()],
    columns: [
      { title: "Peptide", kind: "name", text: (row) => peptides.modified_peptide[row] },
      ...measureColumns(peptides),
      qualityColumn(peptides),
      numberColumn("PSMs", psmCounts, whole),
      flagColumn((row) => memberFlags(memberOf.get(row))),
    ],
    pageSize: 15,
    open: visitPeptide,
  });
}

function qualityColumn(table) {
  return numberColumn(
    "Quality",
    table.quality,
    (value) => fixed(value, 2),
    "How far the fit can be trusted, from 0 to 1",
  );
}

function showPeptidePlot(protein, memberOf) {
  const rows = [...memberOf.keys()].filter((row) => Number.isFinite(measure.number(peptides, row)));
  const lines = rows.map((row) => ({
    ...intervalOf(peptides, row),
    name: starred(peptides.modified_peptide[row]),
    colour: isOutlier(memberOf.get(row))
      ? COLOURS.heavy
      : isCounted(memberOf.get(row))
        ? COLOURS.light
        : COLOURS.neutral,
    hollow: isOutlier(memberOf.get(row)) || !isCounted(memberOf.get(row)),
  }));
  const band = measure.isRatio && protein !== undefined ? intervalOf(proteins, protein) : undefined;
  const place = (line) => [line.value, line.low, line.high].find(Number.isFinite);
  const has = (colour) => lines.some((line) => line.colour === colour);
  showFigure("peptide-plot", {
    title: measure.isRatio ? "Peptide ratios with 95% intervals" : "Peptide areas",
    about: rows.length && `${shortName(proteins, protein)}, ${runSubject()}`,
    note: lines.some((line) => !Number.isFinite(line.value)) && "An arrow is a bound: one partner was not detected.",
    empty: !rows.length && "No peptide was quantified.",
    height: intervalsHeight(rows.length),
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, "peptide"],
        has(COLOURS.heavy) && ["ring", COLOURS.heavy, "outlier"],
        has(COLOURS.neutral) && ["ring", COLOURS.neutral, "not counted"],
        Number.isFinite(band?.value) && ["band", COLOURS.neutral, "protein"],
        OPEN_MARK,
      ]);
      const axis = measure.axis(intervalExtent(lines, band));
      const panel = drawIntervals(canvas, axis, lines, {
        top,
        band,
        rule: measure.noChange,
        sideTitle: "Peptides, strongest first",
      });
      const open = rows.indexOf(chosen.peptide);
      if (open >= 0) markOpen(panel, place(lines[open]), open);
      explore(
        panel,
        range(rows.length),
        (index) => place(lines[index]),
        (index) => index,
        {
          describe: (index) => `${peptides.modified_peptide[rows[index]]}: ${valueInWords(peptides, rows[index])}`,
          open: (index) => visitPeptide(rows[index]),
          order: (index) => index,
          reach: 30,
        },
      );
    },
  });
}

/** A peptide is rejected once none of its PSMs with a value is left. */
function rejectedPeptideFlag(row) {
  const own = psmsOfPeptide[row];
  const isLeft = (psm) => !rejectedRows.has(psm) && Number.isFinite(measures[0].number(psms, psm));
  return rejectedFlag(own.some(isLeft) ? [] : own, peptides.rejected[row]);
}
