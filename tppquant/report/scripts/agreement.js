// Replicate agreement: every two series as a correlation, and the chosen two protein by protein.

const { series, correlations } = data;
const comparesRatios = series[0].over >= 0;
const seriesPairs = series.flatMap((_, a) => range(a).map((b) => [a, b]));
let openPair = seriesPairs.find(([a, b]) => series[a].group === series[b].group) ?? seriesPairs[0];

function seriesValues({ sample, over }) {
  return proteins.log2[sample].map((value, protein) => value - (over < 0 ? 0 : proteins.log2[over][protein]));
}

function showAgreement() {
  byId("correlations").hidden = seriesPairs.length < 2;
  if (seriesPairs.length > 1) showCorrelations();
  showPair();
}

function showCorrelations() {
  const r = ([a, b]) => correlations[a][b];
  const [lowest] = quantiles(seriesPairs.map(r), 0);
  const floor = Math.min(0.99, Math.floor(100 * lowest) / 100 || 0);
  const what = comparesRatios
    ? "log2 ratios. With few real changes it is low even for good replicates"
    : "log2 intensities";
  showFigure("correlations", {
    title: `Correlation between ${comparesRatios ? "mixtures" : "samples"}`,
    note: `Pearson's r of the proteins' ${what}.`,
    hint: "Choose a cell to see its proteins.",
    height: 380,
    draw(canvas) {
      const names = series.map(({ name }) => shortened(name, 22));
      const top = drawLegend(canvas, [
        ["box", COLOURS.light, `r from ${fixed(floor, 2)} (pale) to 1 (dark)`],
        ["frame", COLOURS.ink, "replicates"],
      ]);
      const across = namedAxis("", names.slice(0, -1));
      const down = namedAxis("", names.slice(1), { downward: true });
      const panel = new Panel(canvas, across, down, { top, bottom: canvas.height - slantedRoom(names) + 14 });
      for (const pair of seriesPairs) drawCorrelation(panel, pair, (r(pair) - floor) / (1 - floor));
      explore(
        panel,
        seriesPairs,
        ([, b]) => b,
        ([a]) => a - 1,
        {
          describe: (pair) => `${series[pair[0]].name} against ${series[pair[1]].name}: r ${fixed(r(pair), 3)}`,
          open(pair) {
            openPair = pair;
            showPair();
          },
          order: ([a, b]) => a * series.length + b,
          reach: Infinity,
        },
      );
    },
  });
}

function drawCorrelation(panel, [a, b], shade) {
  const box = [
    [b - 0.48, b + 0.48],
    [a - 1.48, a - 0.52],
  ];
  const paint = Number.isNaN(shade)
    ? [COLOURS.grid]
    : [COLOURS.light, { "fill-opacity": (0.06 + 0.5 * shade).toFixed(2) }];
  drawBox(panel, ...box, ...paint);
  if (series[a].group === series[b].group)
    drawBox(panel, ...box, "none", { stroke: COLOURS.ink, "stroke-width": series.length > 20 ? 0.5 : 1.2 });
  const text = { "text-anchor": "middle", fill: COLOURS.ink };
  if (panel.x(0.5) - panel.x(-0.5) > 36)
    panel.add(label(panel.x(b), panel.y(a - 1) + 4, fixed(correlations[a][b], 3), text));
}

function showPair() {
  const empty =
    !openPair && `There is only one ${comparesRatios ? "mixture" : "sample"}, so there is nothing to compare.`;
  const [a, b] = openPair ?? [0, 0];
  const [down, across] = [series[a], series[b]];
  const [xs, ys] = [across, down].map(seriesValues);
  const rows = range(xs.length).filter((protein) => Number.isFinite(xs[protein] + ys[protein]));
  const [x, y] = [(protein) => xs[protein], (protein) => ys[protein]];
  const [typical] = quantiles(
    rows.map((protein) => Math.abs(ys[protein] - xs[protein])),
    0.5,
  );
  const title = ({ name }) => `log2 ${comparesRatios ? "" : "intensity in "}${shortened(name, 36)}`;
  const kind = down.group === across.group ? "" : " These two are not replicates.";
  showFigure("pair", {
    title: empty ? "Protein by protein" : `${down.name} against ${across.name}`,
    about: `Proteins' log2 ${comparesRatios ? "ratios" : "intensities"}`,
    note: `${counted(rows.length, "protein")} in both; r ${fixed(correlations[a][b], 3)}; half of them agree within ${fixed(2 ** typical, 2)}-fold.${kind}`,
    empty: empty || (!rows.length && "They have no protein in common."),
    height: 380,
    draw(canvas) {
      const extent = limits([...rows.map(x), ...rows.map(y)]);
      const panel = new Panel(canvas, linearAxis(title(across), extent), linearAxis(title(down), extent));
      drawLine(panel, extent, extent, COLOURS.muted, { ...DASHED, "stroke-width": 1 });
      drawPoints(panel, rows, x, y, COLOURS.light);
      explore(panel, rows, x, y, {
        describe: (protein) =>
          `${fullName(proteins, protein)}: ${fixed(y(protein), 2)} against ${fixed(x(protein), 2)}`,
        open: contrast && ((protein) => visitRow(contrast.protein.indexOf(protein))),
      });
    },
  });
}
