// Lines, bars and legends on a panel.

const DASHED = { "stroke-dasharray": "4 3" };

/** A missing value leaves a gap. */
function pathThrough(panel, xs, ys) {
  const known = (index) => Number.isFinite(ys[index]);
  const step = (x, index) =>
    known(index) ? `${known(index - 1) ? "L" : "M"}${panel.x(x)} ${panel.y(ys[index])}h0` : "";
  return Array.from(xs, step).join("");
}

function stroke(d, colour, attributes = {}) {
  return svg("path", { d, fill: "none", stroke: colour, "stroke-width": 1.5, ...attributes });
}

function drawLine(panel, xs, ys, colour, attributes) {
  panel.add(stroke(pathThrough(panel, xs, ys), colour, { "stroke-linejoin": "round", ...attributes }));
}

/** A line across the panel at one x or one y, if that is in view. */
function drawRule(panel, { x, y }, colour = COLOURS.muted, attributes = {}) {
  const { xAxis, yAxis, top, bottom, left, right } = panel;
  const thin = { "stroke-width": 1, ...attributes };
  if (x >= xAxis.low && x <= xAxis.high) panel.add(stroke(`M${panel.x(x)} ${top}V${bottom}`, colour, thin));
  if (y >= yAxis.low && y <= yAxis.high) panel.add(stroke(`M${left} ${panel.y(y)}H${right}`, colour, thin));
}

function drawBox(panel, [x1, x2], [y1, y2], fill, attributes = {}) {
  const [left, right, a, b] = [panel.x(x1), panel.x(x2), panel.y(y1), panel.y(y2)];
  const size = { width: pixel(right - left), height: pixel(Math.abs(a - b)) };
  panel.add(svg("rect", { x: left, y: Math.min(a, b), ...size, fill, ...attributes }));
}

const crossAt = (x, y, size = 3) =>
  `M${pixel(x - size)} ${pixel(y - size)}l${2 * size} ${2 * size}m0 ${-2 * size}l${-2 * size} ${2 * size}`;

const pointerAt = (x, y, fill) => svg("path", { d: `M${x} ${y}l-4 -7h8z`, fill });

/** A triangle that points right if `way` is 1, and left if it is -1. */
const boundAt = (x, y, way) => `M${pixel(x - 3 * way)} ${pixel(y - 4)}v8l${7 * way} -4z`;

const SWATCHES = {
  box: (x, y, colour) => svg("rect", { x, y: y - 5, width: 12, height: 10, fill: colour, "fill-opacity": 0.4 }),
  band: (x, y, colour) => svg("rect", { x, y: y - 5, width: 12, height: 10, fill: colour, "fill-opacity": 0.2 }),
  frame: (x, y, colour) => svg("rect", { x, y: y - 5, width: 12, height: 10, fill: "none", stroke: colour }),
  dot: (x, y, colour) => svg("circle", { cx: x + 6, cy: y, r: 3.5, fill: colour }),
  ring: (x, y, colour) => svg("circle", { cx: x + 6, cy: y, r: 3.5, fill: "white", stroke: colour }),
  line: (x, y, colour) => stroke(`M${x} ${y}h12`, colour, { "stroke-width": 2 }),
  dash: (x, y, colour) => stroke(`M${x} ${y}h12`, colour, DASHED),
  pointer: (x, y, colour) => pointerAt(x + 6, y + 4, colour),
  cross: (x, y, colour) => stroke(crossAt(x + 6, y), colour),
  bound: (x, y, colour) => svg("path", { d: boundAt(x + 6, y, 1), fill: colour }),
  cell: (x, y, colour) => svg("rect", { x, y: y - 5, width: 12, height: 10, fill: colour, stroke: COLOURS.grid }),
  sign: (x, y, colour, sign) => label(x + (sign.length > 1 ? 0 : 3), y + 4, sign, { fill: colour }),
};

const OPEN_MARK = ["ring", COLOURS.ink, "open"];

/** Items are [swatch, colour, text, sign], or falsy. Returns the y at which panels can start. */
function drawLegend(canvas, items) {
  let [x, y] = [4, 9];
  for (const [swatch, colour, text, sign] of items.filter((item) => item && !(canvas.saved && item === OPEN_MARK))) {
    const width = 26 + widest([text]);
    if (x + width > canvas.width + 6) [x, y] = [4, y + 15];
    canvas.root.append(SWATCHES[swatch](pixel(x), y, colour, sign), text && label(x + 16, y + 4, text));
    x += width;
  }
  return y + 16;
}

/** Values beyond the axis are counted in its end bars. */
function drawHistogram(canvas, axis, values, noun, options) {
  const bins = Math.min(60, Math.max(15, Math.round(2 * Math.sqrt(values.length))));
  const width = (axis.high - axis.low) / bins;
  const counts = new Array(bins).fill(0);
  for (const value of values) counts[Math.min(bins - 1, Math.max(0, Math.floor((value - axis.low) / width)))]++;
  const panel = new Panel(canvas, axis, countAxis(noun, largest(counts)), options);
  counts.forEach((count, bin) => {
    const start = axis.low + bin * width;
    if (count) drawBox(panel, [start, start + 0.9 * width], [0, count], COLOURS.light, { "fill-opacity": 0.75 });
  });
  return panel;
}
