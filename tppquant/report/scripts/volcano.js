// The volcano plot of a contrast's proteins or sites, with the labels and thresholds that a figure needs.

const TOP_LABELS = [10, 0, 5, 20, 30];
const LEAST_FOLDS = [1, 1.5, 2, 4];

function changeAxis(log2s) {
  const reach = 1.06 * Math.max(1, largest(log2s.map(Math.abs)));
  return linearAxis(`log2 fold change, ${shortened(contrast.name, 48)}`, [-reach, reach]);
}

/** [direction, colour, text] */
function changeKinds(unchanged) {
  return [
    [0, COLOURS.neutral, unchanged],
    [-1, COLOURS.light, `lower in ${shortened(contrast.numerator, 24)}`],
    [1, COLOURS.heavy, `higher in ${shortened(contrast.numerator, 24)}`],
  ];
}

/**
 * `of` is {noun, table, log2(row), isBound(row), tests, testName, label(row), names(row), describe(row), open(row),
 * opened()}. `table` is the DataTable of the same rows, and `names` are what a reader may call a row.
 */
function showVolcano(id, of) {
  const view = (name) => views.get(`${of.noun}-${name}`) ?? "";
  const choice = (name, values) => values.find((value) => `${value}` === view(name)) ?? values[0];
  const [top, fold] = [choice("top", TOP_LABELS), choice("fold", LEAST_FOLDS)];
  const { p, q } = of.tests;
  const rows = of.table.rows.filter((row) => Number.isFinite(of.log2(row)) && p[row] >= 0);
  const surprise = (row) => -Math.log10(Math.max(p[row], 1e-300));
  const passing = rows.filter((row) => q[row] < data.significant).sort((a, b) => p[a] - p[b]);
  const lineY = -Math.log10(thresholdP(of.tests));
  const hits = passing.filter((row) => Math.abs(of.log2(row)) >= Math.log2(fold));
  const isHit = new Set(hits);
  const hitFold = fold > 1 ? fold : data.hit_fold;
  const hollow = rows
    .filter((row) => isBeyondButNotSignificant(of.tests, row, hitFold))
    .sort((a, b) => Math.abs(of.log2(b)) - Math.abs(of.log2(a)));
  const isHollow = new Set(hollow);
  const direction = (row) => (isHit.has(row) ? Math.sign(of.log2(row)) : isHollow.has(row) ? NaN : 0);
  const threshold = `q < ${data.significant}${fold > 1 ? ` and at least ${fold}-fold` : ""}`;
  const { named, unknown } = rowsCalled(view("labels"), rows, of.names);
  const labelled = [...new Set([...named, ...hits.slice(0, top), ...hollow.slice(0, top)])];

  function change(name, text) {
    setView(`${of.noun}-${name}`, text);
    showVolcano(id, of);
  }
  const menu = (title, name, values, text, value) =>
    dropDown(title, values.map(text), (at) => change(name, `${values[at]}`), values.indexOf(value));
  const ascending = [...TOP_LABELS].sort((a, b) => a - b);
  const typed = html("input", {
    type: "search",
    value: view("labels"),
    placeholder: "Also label these genes",
    "aria-label": `Also label these ${of.noun}s`,
    input: () => change("labels", typed.value),
  });
  const why = (row) =>
    isHit.has(row) ? threshold : `${of.isBound(row) ? "bound" : "interval"} ${beyondText(hitFold)}`;
  const how = [threshold, hollow.length && `or interval beyond ${hitFold}-fold`];
  const click = () => of.table.save([...hits, ...hollow], how, { "Listed because": why });
  const saveList = { class: "button", "aria-label": `Save list: coloured and hollow ${of.noun}s`, click };

  showFigure(id, {
    title: `Volcano plot of ${of.noun}s`,
    about: contrast.name,
    note: [
      `${counted(rows.length, of.noun)}, ${of.testName}.`,
      `${hollow.length ? "Solid colour" : "Coloured"}: ${threshold} (Benjamini-Hochberg).`,
      hollow.length && `Hollow: not significant, but the whole 95% interval or the bound lies beyond ${hitFold}-fold.`,
      passing.length
        ? `From the dashed line up, q < ${data.significant}.`
        : `No ${of.noun} has q < ${data.significant}.`,
      rows.some(of.isBound) && `A ${of.noun} that one condition lacks is drawn at its bound, as a triangle.`,
    ]
      .filter(Boolean)
      .join(" "),
    hint: unknown.length ? `Not in the plot: ${unknown.join(", ")}.` : "",
    empty: !rows.length && `No ${of.noun} was tested.`,
    height: 400,
    controls: hits.length + hollow.length ? [html("button", saveList, "Save list")] : [],
    settings: [
      menu("Label top", "top", ascending, String, top),
      menu("Least fold", "fold", LEAST_FOLDS, (value) => (value > 1 ? `${value}` : "any"), fold),
      typed,
    ],
    draw(canvas) {
      const kinds = changeKinds(fold > 1 ? "other" : "not significant");
      const own = (way) => rows.filter((row) => direction(row) === way);
      const legend = kinds.map(([way, colour, text]) => ["dot", colour, `${text} (${whole(own(way).length)})`]);
      const hollowOf = (way) => hollow.filter((row) => Math.sign(of.log2(row)) === way);
      for (const [way, colour] of kinds.filter(([each]) => hollowOf(each).length)) {
        const text = `${way > 0 ? "higher" : "lower"}: interval ${beyondText(hitFold)} (${whole(hollowOf(way).length)})`;
        legend.push(["ring", colour, text]);
      }
      const yAxis = linearAxis("−log10 p", [0, 1.12 * Math.max(2, largest(rows.map(surprise)))]);
      const panel = new Panel(canvas, changeAxis([...rows.map(of.log2), Math.log2(fold)]), yAxis, {
        top: drawLegend(canvas, [...legend, rows.some(of.isBound) && ["bound", COLOURS.neutral, "bound"], OPEN_MARK]),
      });
      drawRule(panel, { x: 0 }, COLOURS.neutral);
      if (passing.length) drawRule(panel, { y: lineY }, COLOURS.muted, DASHED);
      for (const way of fold > 1 ? [-1, 1] : []) drawRule(panel, { x: way * Math.log2(fold) }, COLOURS.muted, DASHED);
      const at = (row) => [panel.x(of.log2(row)), panel.y(surprise(row))];
      for (const [way, colour] of kinds) {
        drawPoints(
          panel,
          own(way).filter((row) => !of.isBound(row)),
          of.log2,
          surprise,
          colour,
          dotSize(rows.length),
        );
        const bounds = own(way)
          .filter(of.isBound)
          .map((row) => boundAt(...at(row), Math.sign(of.log2(row))));
        if (bounds.length) panel.add(svg("path", { d: bounds.join(""), fill: colour, class: "bounds" }));
      }
      for (const row of hollow) {
        const [cx, cy] = at(row);
        const [way, colour] = kinds.find(([each]) => each === Math.sign(of.log2(row)));
        const look = { fill: "white", stroke: colour, "stroke-width": 1.4, class: "hollow" };
        const triangle = { d: boundAt(cx, cy, way), ...look };
        panel.add(of.isBound(row) ? svg("path", triangle) : svg("circle", { cx, cy, r: 3, ...look }));
      }
      if (rows.includes(of.opened())) markOpen(panel, of.log2(of.opened()), surprise(of.opened()));
      const point = (row) => ({ x: at(row)[0], y: at(row)[1], text: shortened(of.label(row), 24) });
      const line = passing.length ? range(panel.right >> 2).map((step) => [4 * step, panel.y(lineY)]) : [];
      const unplaced = drawLabels(panel, labelled.map(point), [...rows.map(at), ...line]);
      if (unplaced) canvas.remark(`There is no room for ${counted(unplaced, "label")}.`);
      explore(panel, rows, of.log2, surprise, of);
    },
  });
}

/** Names are parted by commas or spaces, but "EGFR Y1068" is one site. */
function rowsCalled(text, rows, namesOfRow) {
  const rowsOf = new Map();
  for (const row of text ? rows : []) {
    for (const name of namesOfRow(row)) rowsOf.set(name, [...(rowsOf.get(name) ?? []), row]);
  }
  const called = (name) => rowsOf.get(folded(name));
  const parts = text.split(/[,;]/).map((part) => part.split(/\s+/).filter(Boolean));
  const names = parts.flatMap((words) => (called(words.join(" ")) ? [words.join(" ")] : words));
  return { named: names.flatMap((name) => called(name) ?? []), unknown: names.filter((name) => !called(name)) };
}
