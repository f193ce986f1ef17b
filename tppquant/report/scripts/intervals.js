// Estimates with their intervals, one a line.

const LINES_WITH_NAMES = 32;

const intervalsHeight = (count) => Math.max(170, Math.min(460, 76 + 24 * count));

/**
 * Lines are {name, value, low, high, colour, hollow}, in the units of `axis`. A line without a value but with one
 * finite end is a bound, and gets an arrow. `band` is the estimate that the lines are compared with.
 */
function drawIntervals(canvas, axis, lines, { top, band, rule, sideTitle = "" }) {
  const named = lines.length <= LINES_WITH_NAMES;
  const side = namedAxis(
    named ? "" : sideTitle,
    lines.map((line) => shortened(line.name, 18)),
    { downward: true },
  );
  const panel = new Panel(canvas, axis, named ? side : { ...side, ticks: () => [] }, { top });
  if (Number.isFinite(band?.value)) {
    if (band.low < band.high)
      drawBox(panel, [band.low, band.high], [side.low, side.high], COLOURS.neutral, { "fill-opacity": 0.2 });
    drawRule(panel, { x: band.value }, COLOURS.ink);
  }
  drawRule(panel, { x: rule }, COLOURS.muted, DASHED);
  lines.forEach((line, index) => drawInterval(panel, line, panel.y(index), named ? 4 : 2));
  return panel;
}

/** A dot on its interval. `place` turns a value into the pixels [x, y]. */
function drawEstimate(panel, { value, low, high, colour, hollow }, place, radius) {
  if (low < high) panel.add(stroke(`M${place(low)}L${place(high)}`, colour, { "stroke-width": radius / 2.5 }));
  const [cx, cy] = place(value);
  const paint = { fill: hollow ? "white" : colour, stroke: colour, "stroke-width": 1.5 };
  panel.add(svg("circle", { cx, cy, r: radius - 0.5, ...paint }));
}

function drawInterval(panel, line, y, radius) {
  const { value, low, high, colour } = line;
  if (Number.isFinite(value)) {
    drawEstimate(panel, line, (x) => [panel.x(x), y], radius);
  } else if (Number.isFinite(low) !== Number.isFinite(high)) {
    const way = Number.isFinite(low) ? 1 : -1;
    const start = Math.min(
      panel.right - 7 - 7 * way,
      Math.max(panel.left + 7 - 7 * way, panel.x(way > 0 ? low : high)),
    );
    panel.add(stroke(`M${start} ${y - 4}v8m0 -4h${14 * way}m${-4 * way} -4l${4 * way} 4l${-4 * way} 4`, colour));
  }
}

/** At the pixel `x` and along the y axis. These stand closer together, so a bound's arrow is smaller. */
function drawUprightInterval(panel, line, x, radius = 4) {
  const { value, low, high, colour } = line;
  if (Number.isFinite(value)) {
    drawEstimate(panel, line, (y) => [x, panel.y(y)], radius);
  } else if (Number.isFinite(low) !== Number.isFinite(high)) {
    const way = Number.isFinite(low) ? -1 : 1;
    const start = panel.y(way < 0 ? low : high);
    panel.add(stroke(`M${x - 3} ${start}h6m-3 0v${10 * way}m-3 ${-3 * way}l3 ${3 * way}l3 ${-3 * way}`, colour));
  }
}

/** The values that the axis should span. A very wide interval may run off it, so that the others stay legible. */
function intervalExtent(lines, band) {
  return [...lines, band ?? {}].flatMap(({ value, low, high }) =>
    Number.isFinite(value) ? [value, Math.max(low, value - 1), Math.min(high, value + 1)] : [low, high],
  );
}
