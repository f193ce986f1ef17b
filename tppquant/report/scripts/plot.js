// A figure with a title and buttons that save it, and the panels with axes that are drawn in it.

const FONT = { "font-family": "Helvetica, Arial, sans-serif", "font-size": 11 };
const [NARROWEST_SAVED, WIDEST_SAVED] = [520, 900]; // so that the size of the window makes no cramped or stretched figure
const figures = new Map();

const ruler = html("canvas").getContext("2d");
ruler.font = `${FONT["font-size"]}px ${FONT["font-family"]}`;
const widest = (texts) => Math.max(0, ...texts.map((text) => Math.ceil(ruler.measureText(text).width)));

const pixel = (value) => Math.round(value * 10) / 10;

function label(x, y, text, attributes = {}) {
  return svg("text", { x: pixel(x), y: pixel(y), fill: COLOURS.muted, ...attributes }, text);
}

/**
 * Shows a plot in the <figure> with this id, and draws it again when the page's width changes.
 * `draw(canvas)` makes the panels; `empty`, if given, is shown instead. A saved picture has the `title`, what it is
 * `about` and the `note`, but not the `hint`. `controls` stand beside the title, and `settings` under it.
 */
function showFigure(
  id,
  { title, about, note, hint, height = 250, savedWidth, controls = [], settings = [], empty, draw },
) {
  const [holder, words] = [html("div"), html("p", { class: "hint" }, empty)];
  const readout = html("p", { class: "readout", "aria-live": "polite", hidden: "" });

  /** With what the drawing has to add to the note. */
  function drawn(width, saved) {
    const [root, remarks] = [svg("svg", { width, height, viewBox: `0 0 ${width} ${height}` }), [note]];
    draw({ root, width, height, readout, saved, title, remark: (text) => remarks.push(text) });
    return [root, remarks.filter(Boolean).join(" ")];
  }

  function redraw() {
    if (empty) return;
    const [root, remarks] = drawn(Math.max(holder.clientWidth, 280), false);
    const plain = root.hasAttribute("role") ? {} : { role: "img", "aria-label": title };
    refill(holder, [filled(root, { ...FONT, ...plain }, [])]);
    words.textContent = [remarks, hint].filter(Boolean).join(" ");
  }

  function saver(ending, text) {
    const click = () => {
      const [root, remarks] = drawn(
        Math.max(savedWidth ?? Math.min(holder.clientWidth, WIDEST_SAVED), NARROWEST_SAVED),
        true,
      );
      savePicture(root, { title, about, note: remarks }, ending);
    };
    return html("button", { class: "button", "aria-label": `Save ${ending.toUpperCase()}: ${title}`, click }, text);
  }

  const savers = html("span", { class: "savers" }, saver("svg", "Save SVG"), saver("png", "PNG"));
  const caption = html("figcaption", {}, html("h3", {}, title), controls, !empty && savers);
  const toolbar = !empty && settings.length && html("div", { class: "toolbar" }, settings);
  refill(byId(id), [caption, toolbar, holder, readout, words]);
  figures.set(id, redraw);
  redraw();
}

const redrawFigure = (id) => figures.get(id)?.();

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth) figures.forEach((redraw) => redraw());
  drawnWidth = innerWidth;
});

/** Axes on a canvas. `x` and `y` turn values into pixels, and pin those beyond the axes to the edge. */
class Panel {
  constructor(
    canvas,
    xAxis,
    yAxis,
    { top = 8, bottom = canvas.height - 38, left, right = canvas.width - 12, bare = false } = {},
  ) {
    const yTicks = yAxis.ticks(Math.max(2, (bottom - top) / 30));
    left ??= widest(yTicks.map(([, text]) => text)) + (yAxis.title ? 30 : 12);
    if (xAxis.named) left = Math.max(left, 0.7 * widest([xAxis.ticks(1)[0][1]]));
    Object.assign(this, { canvas, xAxis, yAxis, top, bottom, left, right });

    for (const [value, text] of yTicks) {
      const y = this.y(value);
      if (!yAxis.named) this.add(svg("path", { d: `M${left} ${y}H${right}`, stroke: COLOURS.grid }));
      this.add(label(left - 6, y + 4, text, { "text-anchor": "end" }));
    }
    this.add(svg("path", { d: `M${left} ${top}V${bottom}H${right}`, stroke: COLOURS.neutral, fill: "none" }));
    const heading = { "text-anchor": "middle", fill: COLOURS.ink, "font-size": 12, class: "axis-title" };
    const upright = `translate(12 ${pixel((top + bottom) / 2)}) rotate(-90)`;
    if (yAxis.title) this.add(label(0, 0, yAxis.title, { ...heading, transform: upright }));
    if (bare) return;
    for (const [value, text] of xAxis.ticks((right - left) / 52)) {
      const x = this.x(value);
      const slanted = { "text-anchor": "end", transform: `translate(${x + 3} ${bottom + 12}) rotate(-45)` };
      this.add(svg("path", { d: `M${x} ${bottom}v4`, stroke: COLOURS.neutral }));
      this.add(xAxis.named ? label(0, 0, text, slanted) : label(x, bottom + 16, text, { "text-anchor": "middle" }));
    }
    if (xAxis.title) this.add(label((left + right) / 2, canvas.height - 5, xAxis.title, heading));
  }

  x(value) {
    return placed(value, this.xAxis, this.left, this.right);
  }

  y(value) {
    return placed(value, this.yAxis, this.bottom, this.top);
  }

  add(...elements) {
    this.canvas.root.append(...elements);
  }
}

/** The height under a panel that a named axis needs for its slanted names and its title. */
const slantedRoom = (names) => 34 + Math.ceil(0.7 * widest(names));

function placed(value, axis, from, to) {
  const share = (value - axis.low) / (axis.high - axis.low);
  return pixel(from + (to - from) * Math.min(1, Math.max(0, share)));
}
