// Scatter plots of any size, and reading them by mouse or keyboard.

const dotSize = (count) => (count > 5000 ? 2.6 : count > 1000 ? 3.8 : count > 200 ? 5 : 6);

/**
 * Draws `rows` at `x(row)`, `y(row)`. Points that share a pixel become one darker dot, so the SVG grows with the
 * plot's area and not with the number of points.
 */
function drawPoints(panel, rows, x, y, colour, size = dotSize(rows.length)) {
  const grid = rows.length > 5000 ? 2 : 1;
  const counts = new Map();
  for (const row of rows) {
    const key = Math.round(panel.x(x(row)) / grid) * 8192 + Math.round(panel.y(y(row)) / grid);
    if (key >= 0) counts.set(key, (counts.get(key) ?? 0) + 1);
  }
  const layers = ["", "", "", ""];
  for (const [key, count] of counts) {
    layers[Math.min(3, Math.floor(Math.log2(count)))] += `M${Math.floor(key / 8192) * grid} ${(key % 8192) * grid}h0`;
  }
  const faintest = rows.length > 5000 ? 0.3 : rows.length > 200 ? 0.6 : 0.85;
  layers.forEach((d, layer) => {
    const opacity = (faintest + ((1 - faintest) * layer) / 3).toFixed(2);
    const dots = { "stroke-width": size, "stroke-linecap": "round", "stroke-opacity": opacity, class: "points" };
    if (d) panel.add(stroke(d, colour, dots));
  });
}

function drawRing(panel, x, y, attributes = {}) {
  const ring = svg("circle", { r: 6, fill: "none", stroke: COLOURS.ink, "stroke-width": 2, ...attributes });
  if (Number.isFinite(x + y)) filled(ring, { cx: panel.x(x), cy: panel.y(y) }, []);
  else ring.setAttribute("visibility", "hidden");
  panel.add(ring);
  return ring;
}

/** The ring around what is open belongs to the page, and not to a saved figure. */
function markOpen(panel, x, y) {
  if (!panel.canvas.saved) drawRing(panel, x, y, { class: "open" });
}

/** The pointer or the arrow keys pick one of `rows`, which is described under the plot; a click or Enter opens it. */
function explore(panel, rows, x, y, { describe, open, order = x, reach = 14, perLine = 1 }) {
  const { root, readout, saved, title } = panel.canvas;
  if (saved) return;
  const cursor = drawRing(panel, NaN, NaN, { class: "cursor", "stroke-width": 1.5 });
  let sorted;
  let current;

  function pick(row) {
    current = row;
    const found = row !== undefined;
    readout.textContent = found ? describe(row) : "";
    root.classList.toggle("pointing", found && Boolean(open));
    filled(
      cursor,
      found ? { cx: panel.x(x(row)), cy: panel.y(y(row)), visibility: "visible" } : { visibility: "hidden" },
      [],
    );
  }

  function nearest(event) {
    const pointer = new DOMPoint(event.clientX, event.clientY).matrixTransform(root.getScreenCTM().inverse());
    let [best, distance] = [undefined, reach ** 2];
    for (const row of rows) {
      const squared = (panel.x(x(row)) - pointer.x) ** 2 + (panel.y(y(row)) - pointer.y) ** 2;
      if (squared < distance) [best, distance] = [row, squared];
    }
    return best;
  }

  function keydown(event) {
    if (event.key === "Enter" && current !== undefined) return open?.(current);
    const leap = Math.ceil(rows.length / 20);
    const down = current === undefined ? 1 : perLine;
    const moves = { ArrowRight: 1, ArrowDown: down, ArrowLeft: -1, ArrowUp: -down, PageDown: leap, PageUp: -leap };
    const move = { ...moves, Home: -Infinity, End: Infinity }[event.key];
    if (!move || event.altKey) return;
    event.preventDefault();
    sorted ??= [...rows].sort((a, b) => order(a) - order(b));
    pick(sorted[Math.min(rows.length - 1, Math.max(0, sorted.indexOf(current) + move))]);
  }

  function click(event) {
    pick(nearest(event));
    if (current !== undefined) open?.(current);
  }

  readout.hidden = false;
  const name = `${title}. Arrow keys move between points${open ? ", Enter opens one" : ""}.`;
  const pointing = { pointermove: (event) => pick(nearest(event)), pointerleave: () => pick(undefined), click };
  filled(root, { tabindex: 0, role: "application", "aria-label": name, keydown, ...pointing }, []);
}
