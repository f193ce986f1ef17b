// The overview of a run: statuses, the distribution of values, and mass errors.

const TRIM = 0.002; // of each tail, so that a few wild values do not squeeze the rest

function showOverview() {
  showStatuses();
  showDistribution();
  showAgainstIntensity();
  showMassErrors(0);
}

/** The statuses that `rows` have, the commonest first, as [status, count]. */
function statusCounts(rows) {
  const counts = new Map();
  for (const row of rows) {
    const code = measure.status(psms, row);
    counts.set(code, (counts.get(code) ?? 0) + 1);
  }
  return [...counts].sort((a, b) => b[1] - a[1]);
}

function showStatuses() {
  const rows = targets(psms);
  const lines = statusCounts(rows).map(([code, count]) => {
    const bar = html("div", { class: code === QUANTIFIED ? "bar good" : "bar" });
    bar.style.width = `${(100 * count) / rows.length}%`;
    const click = () => listPsmsWithStatus(code);
    return [
      html("button", { class: "link", title: measure.reason(code), click }, measure.statusText(code)),
      bar,
      html("span", { class: "number" }, whole(count)),
      html("span", { class: "number hint" }, `${fixed((100 * count) / rows.length, 1)}%`),
    ];
  });
  const hint = html("p", { class: "hint" }, "Choose a status to read what it means and list its PSMs.");
  byId("statuses").replaceChildren(html("div", { class: "statuses" }, lines.flat()), hint);
}

function showDistribution() {
  const values = targets(peptides)
    .filter(hasValue(peptides))
    .map((row) => measure.log(peptides, row));
  const [median] = quantiles(values, 0.5);
  showFigure("distribution", {
    title: measure.isRatio ? "Distribution of ratios" : "Distribution of areas",
    about: `Peptides, ${runSubject()}`,
    empty: !values.length && "No peptide was quantified.",
    height: 270,
    draw(canvas) {
      const noChange = measure.isRatio && ["dash", COLOURS.muted, "1:1"];
      const top = drawLegend(canvas, [["line", COLOURS.heavy, "median"], noChange]);
      const axis = measure.axis(values, TRIM);
      const panel = drawHistogram(canvas, axis, values, "Peptides", { top });
      drawRule(panel, { x: measure.noChange }, COLOURS.muted, DASHED);
      drawRule(panel, { x: median }, COLOURS.heavy, { "stroke-width": 2 });
    },
  });
}

function showAgainstIntensity() {
  const rows = targets(psms).filter(hasValue(psms));
  const values = Float64Array.from(psms.decoy, (_, row) => measure.log(psms, row));
  const across = measure.isRatio
    ? Float64Array.from(psms.decoy, (_, row) => measure.logIntensity(psms, row))
    : psms.apex_seconds.map((seconds) => seconds / 60);
  const [x, y] = [(row) => across[row], (row) => values[row]];
  showFigure("against-intensity", {
    title: measure.isRatio ? "Ratio against intensity" : "Area over time",
    about: `PSMs, ${runSubject()}`,
    hint: "A point is a PSM. Choose one to see its evidence.",
    empty: !rows.length && "No PSM was quantified.",
    height: 228,
    draw(canvas) {
      const xAxis = measure.isRatio ? summedAreaAxis(rows.map(x)) : timeAxis(rows.map(x));
      const panel = new Panel(canvas, xAxis, measure.axis(rows.map(y), TRIM));
      drawPoints(panel, rows, x, y, COLOURS.light);
      drawRule(panel, { y: measure.noChange }, COLOURS.ink, DASHED);
      explore(panel, rows, x, y, { describe: describePsm, open: visitPsm });
    },
  });
}

function showMassErrors(run) {
  const rows = targets(psms).filter((row) => psms.run[row] === run && Number.isFinite(psms.raw_error_ppm[row]));
  const minutes = (row) => (psms.apex_seconds[row] || psms.retention_seconds[row]) / 60;
  const both = rows.flatMap((row) => [psms.raw_error_ppm[row], psms.error_ppm[row]]);
  const calibrations = data.calibrations.filter((curve) => curve.run === run);
  const including = [0, ...calibrations.flatMap(({ ppm }) => [...ppm])];
  const yAxis = linearAxis(
    "Observed − calculated (ppm)",
    limits(both, { trim: TRIM, including, minimumSpan: 4, margin: 0.1 }),
  );

  function show(id, when, errors, curves, controls) {
    const [low, median, high] = quantiles(
      rows.map((row) => errors[row]),
      0.05,
      0.5,
      0.95,
    );
    const spread = rows.length < 20 ? "" : `; nine in ten PSMs lie between ${fixed(low, 1)} and ${fixed(high, 1)}`;
    showFigure(id, {
      title: `Mass error ${when} calibration`,
      about: data.runs[run],
      note: `Median ${fixed(median, 1)} ppm${spread}.`,
      empty: !rows.length && "No mass error was measured.",
      height: 230,
      controls,
      draw(canvas) {
        const top = drawLegend(canvas, [
          ["dot", COLOURS.light, "PSM"],
          curves.length && ["line", COLOURS.heavy, "fitted offset"],
        ]);
        const xAxis = timeAxis(rows.map(minutes));
        const panel = new Panel(canvas, xAxis, yAxis, { top });
        drawPoints(panel, rows, minutes, (row) => errors[row], COLOURS.light);
        drawRule(panel, { y: 0 }, COLOURS.ink, DASHED);
        for (const { seconds, ppm } of curves) {
          const times = [xAxis.low, ...seconds.map((time) => time / 60), xAxis.high];
          drawLine(panel, times, [ppm[0], ...ppm, ppm.at(-1)], COLOURS.heavy, { "stroke-width": 2 });
        }
      },
    });
  }

  const choice = data.runs.length > 1 ? [dropDown("Run", data.runs, showMassErrors, run)] : [];
  show("error-before", "before", psms.raw_error_ppm, calibrations, choice);
  show("error-after", "after", psms.error_ppm, [], []);
}
