// The table of modified sites, and one protein's sites along its sequence.

const { sites } = data;
const positionsOf = (row) => sites.position[row].split(";").map(Number);
const residuesOf = (row) =>
  sites.residue[row]
    .split(";")
    .map((residue, index) => residue + positionsOf(row)[index])
    .join(" + ");
const siteName = (row) => `${fullName(sites, row)} ${residuesOf(row)}`;
const shortSiteName = (row) => `${shortName(sites, row)} ${residuesOf(row)}`;
const modificationsOf = (row) => [...new Set(sites.modification[row].split(";"))].join(", ");

const siteAddress = (row) => row !== undefined && `${sites.protein[row]} ${residuesOf(row)} ${modificationsOf(row)}`;
const siteNamed = (name) =>
  rowNamed(
    "site",
    name,
    name ? sites?.protein.findIndex((protein, row) => name.startsWith(protein) && siteAddress(row) === name) : -1,
  );

/** An estimate is {value, low, high} in log2. Its place is its value, or its bound, or NaN. */
function placeOf({ value, low, high }, row) {
  if (Number.isFinite(value[row])) return value[row];
  const ends = [low[row], high[row]].filter(Number.isFinite);
  return ends.length === 1 ? ends[0] : NaN;
}

let siteList;
let siteStyle;
let openSite;
let showsRelative = false;

/**
 * Opens the `site`, or else the first. `style` is {view, name, about, text(log2), saved(log2), axis(log2s), noChange,
 * flag(status), leads(row)}, and may have more `filters`, the table's `order`, the plot's `height`, and the calls
 * `moreFlags(row)`, `searched()` and `opened()`. `view` is one of `sites.views`, and `leads` gives the [text, action] of
 * the ways from a site to what it rests on.
 */
function showSites(site, style) {
  siteStyle = style;
  siteList = siteTable(style);
  chooseSite(site ?? siteList.shown[0] ?? siteList.sorted[0]);
}

const visitSite = (row) => visit("", () => chooseSite(row));

function estimateText(estimate, row) {
  const place = placeOf(estimate, row);
  if (Number.isNaN(place)) return MISSING;
  const sign = Number.isFinite(estimate.value[row]) ? "" : Number.isFinite(estimate.low[row]) ? "> " : "< ";
  return sign + siteStyle.text(place);
}

function estimateInterval({ value, low, high }, row) {
  const known = Number.isFinite(value[row] + low[row] + high[row]);
  return known ? `${siteStyle.text(low[row])} to ${siteStyle.text(high[row])}` : "";
}

const hasRelative = (view) => Boolean(view.relative?.value.some(Number.isFinite));
const differsFromProtein = ({ relative }, row) =>
  relative.q ? relative.q[row] < data.significant : relative.low[row] > 0 || relative.high[row] < 0;

function estimateColumns(title, estimate, help) {
  const saved = (part) => (row) => siteStyle.saved(estimate[part][row]);
  const { value, low, high, p, q } = estimate;
  return [
    {
      title: title.replace(" ", "\n"),
      help,
      kind: "number",
      key: (row, descending) => valueOrSureEnd(value[row], low[row], high[row], descending),
      text: (row) => html("b", {}, estimateText(estimate, row)),
      saved: { [title]: saved("value") },
    },
    low.some(Number.isFinite) || high.some(Number.isFinite)
      ? intervalColumn(title, {
          low: saved("low"),
          high: saved("high"),
          width: (row) => high[row] - low[row],
          text: (row) => estimateInterval(estimate, row),
        })
      : false,
    q?.some(Number.isFinite) && qColumn(p, q, `${title} `),
  ];
}

function siteFlags(row) {
  const status = siteStyle.view.status[row];
  return [
    status !== "quantified" && siteStyle.flag(status),
    ...(siteStyle.moreFlags?.(row) ?? []),
    new Set(positionsOf(row)).size > 1 && ["combination", "The value is that of all these sites together."],
    sites.proteins[row].includes(";") && ["shared", "It also lies in another protein."],
  ];
}

function siteTable({ view, name, about, filters: ownFilters = [], order, searched }) {
  const measured = (row) => Number.isFinite(view.own.value[row]);
  const filters = [
    { name: "all", keeps: () => true },
    { name: "quantified", keeps: measured },
    ...ownFilters,
    hasRelative(view) && {
      name: "unlike their protein",
      help: view.relative.q ? `q < ${data.significant}.` : "The 95% interval of the relative ratio leaves out 1.",
      keeps: (row) => differsFromProtein(view, row),
    },
    { name: "unsure", keeps: (row) => view.status[row] === "unsure_site" },
    { name: "not quantified", keeps: (row) => !measured(row) },
  ];
  const of = (column) => (row) => sites[column][row];
  const texts = ["gene", "proteins", "description", "modification", "window"].map(of);
  const text = (row) =>
    [...texts.map((each) => each(row)), residuesOf(row), sequenceTexts(sites.peptides[row])].join(" ");
  const names = (row) => [...namesOf(sites, row), ...residuesOf(row).toLowerCase().split(" + ")];
  const savedNames = ["protein", "gene", "description", "residue", "position", "modification", "window"];
  return new DataTable("site-table", {
    noun: "site",
    about,
    rows: order ?? range(sites.protein.length),
    columns: [
      {
        title: "Site",
        kind: "name",
        text: (row) => `${sites.gene[row] || sites.protein[row]} ${residuesOf(row)}`,
        beside: modificationsOf,
        detail: (row) => [sites.gene[row] && sites.protein[row], sites.description[row]].filter(Boolean).join(" · "),
        saved: Object.fromEntries(savedNames.map((column) => [column, of(column)])),
      },
      ...estimateColumns(name, view.own),
      ...(hasRelative(view) ? estimateColumns("Relative", view.relative, "With the protein's change taken out") : []),
      sites.localisation.some(Number.isFinite) &&
        numberColumn("Localisation", sites.localisation, (value) => fixed(value, 2), "The best of its PSMs"),
      flagColumn(siteFlags),
    ],
    search: { prompt: "Search genes, proteins, sites, modifications and sequences", text, names, changed: searched },
    filters: filters.filter(Boolean),
    pageSize: 10,
    sortBy: order ? undefined : "q",
    open: visitSite,
  });
}

function chooseSite(row) {
  openSite = row;
  siteList.mark(row);
  const { view, name, leads, opened } = siteStyle;
  const others = sites.proteins[row].split(";").slice(1).join(", ");
  const said = (title, estimate) => {
    const interval = estimateInterval(estimate, row);
    return Number.isNaN(placeOf(estimate, row))
      ? ""
      : ` ${title} ${estimateText(estimate, row)}${interval && ` (${interval})`}.`;
  };
  byId("site-summary").replaceChildren(
    html("b", {}, siteName(row)),
    ` · ${modificationsOf(row)} · `,
    html("code", {}, sites.window[row].replaceAll(";", " ")),
    said(name, view.own),
    view.protein ? said("Its protein's other peptides:", view.protein) : "",
    view.status[row] === "quantified" ? "" : ` ${siteStyle.flag(view.status[row])[1]}`,
    others && ` It also lies in ${shortened(others, 300)}.`,
    ...leads(row)
      .filter(Boolean)
      .flatMap(([text, click]) => [" ", html("button", { class: "button", click }, text)]),
  );
  opened?.();
  showSequence(row);
}

/** Keeps the sites in step with a protein that was opened elsewhere on the page. */
function followProtein(name) {
  if (!siteList || sites.protein[openSite] === name) return;
  const row = siteList.sorted.find((each) => sites.protein[each] === name);
  if (row !== undefined) chooseSite(row);
}

function showSequence(chosenSite) {
  const { view, axis, noChange } = siteStyle;
  const protein = sites.protein[chosenSite];
  const rows = range(sites.protein.length).filter((row) => sites.protein[row] === protein);
  const relative = showsRelative && hasRelative(view);
  const estimate = relative ? view.relative : view.own;
  const known = sites.protein_length[chosenSite];
  const length = known || largest(rows.flatMap(positionsOf)) + 10;
  const x = (row) => (positionsOf(row)[0] + positionsOf(row).at(-1)) / 2;
  const reference = !relative && view.protein ? view.protein.value[chosenSite] : NaN;

  function change(event) {
    showsRelative = event.target.checked;
    showSequence(chosenSite);
    byId("sequence").querySelector("input").focus();
  }
  const toggle = html("input", { type: "checkbox", checked: relative ? "" : undefined, change });

  showFigure("sequence", {
    title: `Sites along ${shortName(sites, chosenSite)}`,
    about: `${relative ? "Relative to the protein, " : ""}${siteStyle.about}`,
    note: "Lines are 95% intervals, and an arrow is a bound.",
    hint: !known && "With --fasta the protein's length is drawn.",
    controls: hasRelative(view) ? [html("label", {}, toggle, "Relative to the protein")] : [],
    height: siteStyle.height ?? 280,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, "site"],
        ["ring", COLOURS.neutral, "no value"],
        Number.isFinite(reference) && ["line", COLOURS.ink, "protein"],
        OPEN_MARK,
      ]);
      const line = (row) => ({ value: estimate.value[row], low: estimate.low[row], high: estimate.high[row] });
      const yAxis = axis(intervalExtent(rows.map(line), { value: reference, low: reference, high: reference }));
      const room = 0.09 * (yAxis.high - yAxis.low); // for the chain, under the lowest value
      const xAxis = linearAxis("Residue", [0, length + 1], { smallestStep: 1 });
      const title = relative ? "Relative to the protein" : yAxis.title;
      const panel = new Panel(canvas, xAxis, { ...yAxis, title, low: yAxis.low - 2 * room }, { top: top + 8 });
      const chain = yAxis.low - room;
      const y = (row) => (Number.isNaN(placeOf(estimate, row)) ? chain : placeOf(estimate, row));
      drawBox(panel, [1, length], [chain - room / 3, chain + room / 3], COLOURS.grid, { stroke: COLOURS.neutral });
      drawRule(panel, { y: noChange }, COLOURS.muted, DASHED);
      drawRule(panel, { y: reference }, COLOURS.ink);
      let namedUpTo = -Infinity;
      for (const row of [...rows].sort((a, b) => x(a) - x(b))) {
        drawSite(panel, positionsOf(row), [x(row), y(row)], line(row), chain);
        const [name, centre] = [residuesOf(row), panel.x(x(row))];
        if (centre - widest([name]) / 2 < namedUpTo) continue;
        panel.add(label(centre, panel.top - 3, name, { "text-anchor": "middle" }));
        namedUpTo = centre + widest([name]) / 2 + 4;
      }
      markOpen(panel, x(chosenSite), y(chosenSite));
      const describe = (row) => `${residuesOf(row)}, ${modificationsOf(row)}: ${estimateText(estimate, row)}`;
      explore(panel, rows, x, y, { describe, open: visitSite });
    },
  });
}

/** A combination has a stem from each of its residues. */
function drawSite(panel, positions, [x, y], { value, low, high }, chain) {
  const [cx, cy] = [panel.x(x), panel.y(y)];
  const stems = positions.map((position) => `M${panel.x(position)} ${panel.y(chain)}L${cx} ${cy}`).join("");
  panel.add(stroke(stems, COLOURS.neutral, { "stroke-width": 0.7, class: "stem" }));
  if (y === chain) panel.add(svg("circle", { cx, cy, r: 3.5, fill: "white", stroke: COLOURS.neutral }));
  else drawUprightInterval(panel, { value, low, high, colour: COLOURS.light }, cx);
}
