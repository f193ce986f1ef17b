// One protein in every sample.

const MAX_IONS_DRAWN = 60;

function changeSummary(row) {
  const same = proteins.indistinguishable[contrast.protein[row]];
  const others = same ? ` Indistinguishable from ${shortened(same.replaceAll(";", ", "), 300)}.` : "";
  const interval = intervalText(row) && `, 95% interval ${intervalText(row)}`;
  const [p, q] = [contrast.p_value[row], contrast.q_value[row]];
  const test = q >= 0 ? `, p ${probability(p)}, q ${probability(q)} (${contrast.test_name})` : "";
  if (hasBound(row)) {
    const bound = html(
      "b",
      {},
      `${contrast.name} ${boundOf(row) > 0 ? "over" : "under"} ${significant(2 ** boundOf(row))}`,
    );
    const from = `From ${counted(contrast.peptides[row], "peptide")}`;
    return [bound, ` (log2 ${changeText(row)})${test}. ${from}. ${whyNoChange(row)[1]}`, others];
  }
  if (!hasChange(row)) return [html("b", {}, "No fold change. "), whyNoChange(row)?.[1] ?? "", others];
  const ratio = html("b", {}, `${contrast.name} ${significant(2 ** changeOf(row))}`);
  return [
    ratio,
    ` (log2 ${signed(changeOf(row))}${interval})${test}. From ${counted(contrast.peptides[row], "peptide")}.`,
    others,
  ];
}

/** A contrast's conditions are its numerator and denominator, or those of each of its two changes. */
function conditionColour(condition) {
  const place = contrast.conditions.indexOf(condition);
  return place < 0 ? COLOURS.ink : place % 2 ? COLOURS.light : COLOURS.heavy;
}

/** The samples, with those of one condition together. */
function byCondition(conditions) {
  const place = (sample) => conditions.indexOf(conditions[sample]);
  return range(conditions.length).sort((a, b) => place(a) - place(b));
}

function showProfile(row) {
  const [found, protein] = [row !== undefined, contrast.protein[row]];
  byId("protein-name").textContent = found ? fullName(proteins, protein) : "";
  byId("protein-summary").replaceChildren(
    ...(found ? [describedAs(proteins, protein), ...changeSummary(row)] : ["No protein is open."]),
  );

  const order = byCondition(samples.condition);
  const levels = order.map((sample) => proteins.log2[sample][protein] ?? NaN);
  const present = range(order.length).filter((at) => Number.isFinite(levels[at]));
  const all = (ionsOfProtein[protein] ?? [])
    .filter((ion) => !ions.reason[ion])
    .map((ion) => order.map((sample) => ions.log2[samples.row[sample]][ion]));
  const lines = all
    .sort((a, b) => largest(b) - largest(a) || 0)
    .slice(0, MAX_IONS_DRAWN)
    .map((line) => shiftedOnto(line, levels));

  showFigure("profile", {
    title: "In each sample",
    about: found && fullName(proteins, protein),
    note: `Grey lines are its ${all.length > lines.length ? `${lines.length} strongest ` : ""}peptide ions, each shifted to the protein's level. A gap is a missing value.`,
    empty: !present.length && "It has no value in any sample.",
    height: 300,
    draw(canvas) {
      const conditions = [...new Set(contrast.conditions)].reverse();
      const top = drawLegend(canvas, [
        ...conditions.map((condition) => ["dot", conditionColour(condition), shortened(condition, 24)]),
        samples.condition.some((condition) => !conditions.includes(condition)) && [
          "dot",
          COLOURS.ink,
          "other conditions",
        ],
        ["line", COLOURS.neutral, "peptide ion"],
      ]);
      const names = order.map((sample) => shortened(samples.sample[sample], 16));
      const extent = limits([...levels, ...quantiles(lines.flat(), 0.02, 0.98)], { minimumSpan: 2 });
      const bottom = canvas.height - slantedRoom(names);
      const panel = new Panel(canvas, namedAxis("Sample", names), linearAxis("log2 intensity, normalised", extent), {
        top,
        bottom,
      });
      const faint = { "stroke-width": 1, "stroke-opacity": 0.5, "stroke-linecap": "round" };
      for (const line of lines) drawLine(panel, range(order.length), line, COLOURS.neutral, faint);
      for (const at of present)
        drawPoints(
          panel,
          [at],
          () => at,
          () => levels[at],
          conditionColour(samples.condition[order[at]]),
          10,
        );
      const describe = (at) => `${samples.sample[order[at]]}: log2 ${fixed(levels[at], 2)}`;
      explore(
        panel,
        present,
        (at) => at,
        (at) => levels[at],
        { describe },
      );
    },
  });
}

function shiftedOnto(line, levels) {
  const [shift] = quantiles(
    line.map((value, at) => levels[at] - value),
    0.5,
  );
  return line.map((value) => value + shift);
}
