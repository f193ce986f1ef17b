// A grid of log2 changes, coloured from blue through white to orange.

const HEAT_LINE = 17;
const HEAT_LINES_WITH_NAMES = 40;

const heatMapHeight = (lines, columnNames) =>
  44 + slantedRoom(columnNames) + HEAT_LINE * Math.max(3, Math.min(lines, HEAT_LINES_WITH_NAMES));

function heatColour(log2, reach) {
  const [full, share] = [log2 > 0 ? COLOURS.heavy : COLOURS.light, Math.min(1, Math.abs(log2) / reach)];
  const mixed = (at) => Math.round(255 + share * (parseInt(full.slice(at, at + 2), 16) - 255));
  return `#${[1, 3, 5].map((at) => mixed(at).toString(16).padStart(2, "0")).join("")}`;
}

/**
 * `cell(line, column)` gives {log2, text, brief, colour}, with NaN for no value. Colours end at `reach`. `marks` are the legend's
 * items for the texts, and `opened()` lists the [line, column] of the cells that are open.
 */
function drawHeatMap(canvas, { lines, columns, across, cell, reach, marks = [], opened, describe, open, opens }) {
  const swatch = (log2) => ["cell", heatColour(log2, reach), `${log2 > 0 ? "+" : ""}${minus(`${log2}`)}`];
  const top = drawLegend(canvas, [
    ["sign", COLOURS.muted, "", "log2"],
    ...[-reach, -reach / 2, 0, reach / 2, reach].map(swatch),
    ["cell", COLOURS.missing, "no value"],
    ...marks,
    !canvas.saved && ["frame", COLOURS.ink, "open"],
  ]);
  const named = lines.length <= HEAT_LINES_WITH_NAMES;
  const side = {
    ...namedAxis("", lines, { downward: true }),
    ticks: () => (named ? lines.map((name, at) => [at, name]) : []),
  };
  const bottom = canvas.height - slantedRoom(columns);
  const right = Math.min(canvas.width - 12, 12 + widest(named ? lines : []) + 90 * columns.length + 40);
  const panel = new Panel(canvas, namedAxis(across, columns), side, { top, bottom, right });
  const cells = lines.flatMap((_, line) => columns.map((__, column) => [line, column]));
  const [room, gap] = [panel.x(0.5) - panel.x(-0.5), named ? 0.46 : 0.5];
  for (const [line, column] of cells) {
    const { log2, text = "", brief = text, colour } = cell(line, column);
    const fill = colour || (Number.isFinite(log2) ? heatColour(log2, reach) : COLOURS.missing);
    const edge = named ? { stroke: COLOURS.grid, "stroke-width": 0.5 } : { "shape-rendering": "crispEdges" };
    drawBox(panel, [column - 0.48, column + 0.48], [line - gap, line + gap], fill, { class: "cell", ...edge });
    const fitting = named && [text, brief].find((each) => widest([each]) < room);
    const look = { "text-anchor": "middle", fill: Math.abs(log2) > 0.7 * reach ? "white" : COLOURS.ink };
    if (fitting) panel.add(label(panel.x(column), panel.y(line) + 4, fitting, look));
  }
  for (const [line, column] of canvas.saved ? [] : opened().filter((each) => Math.min(...each) >= 0)) {
    drawBox(panel, [column - 0.5, column + 0.5], [line - 0.5, line + 0.5], "none", {
      stroke: COLOURS.ink,
      "stroke-width": 2,
    });
  }
  explore(
    panel,
    cells,
    (each) => each[1],
    (each) => each[0],
    {
      describe: (each) => describe(...each),
      open: (each) => (opens?.(...each) ?? true) && open(...each),
      order: (each) => each[0] * columns.length + each[1],
      reach: 60,
      perLine: columns.length,
    },
  );
}
