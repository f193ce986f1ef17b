// A study's sites in one contrast: their volcano plot; and, with several contrasts, a heat map of the hits in all.

const SITE_MAP_REACH = 4;
let siteMapPart = 0;

const isSiteHit = ({ own }, row) => own.q[row] < data.significant || isBeyondFold(own, row);
const isBeyondFold = (estimate, row) => Math.abs(leastChange(estimate, row)) > Math.log2(data.hit_fold);

/** Its value, or a bound that rules out no change. Otherwise NaN. */
function leastChange({ value, low, high }, row) {
  return Number.isFinite(value[row]) ? value[row] : low[row] > 0 ? low[row] : high[row] < 0 ? high[row] : NaN;
}

function showStudySites(site, index) {
  const view = sites.views[index];
  const { own } = view;
  showSites(site, {
    view,
    name: `log2 ${shortened(contrast.name, 30)}`,
    about: contrast.name,
    text: signed,
    saved: (log2) => log2,
    axis: (values) => linearAxis("log2 fold change", limits(values, { including: [0] })),
    noChange: 0,
    height: 425,
    flag: statusFlag,
    moreFlags: (row) => [beyondFlag(own, row)],
    order: hitsFirst(own),
    filters: [
      own.q.some(Number.isFinite) && { name: `q < ${data.significant}`, keeps: (row) => own.q[row] < data.significant },
      {
        name: `beyond ${data.hit_fold}-fold`,
        help: "By its value, or by its bound.",
        keeps: (row) => isBeyondFold(own, row),
      },
    ],
    leads: (row) => [
      ["Show its peptides", () => visitSitePeptides(row)],
      rowOfSite(row) >= 0 && ["Show the protein", () => visitRow(rowOfSite(row))],
    ],
    searched: showSiteMap,
    opened() {
      redrawFigure("site-volcano");
      redrawFigure("site-map");
    },
  });
  showVolcano("site-volcano", {
    noun: "site",
    table: siteList,
    log2: (row) => leastChange(own, row),
    isBound: (row) => !Number.isFinite(own.value[row]),
    tests: own,
    testName: view.test_name,
    label: shortSiteName,
    names: (row) => namesOf(sites, row).flatMap((name) => [name, `${name} ${residuesOf(row).toLowerCase()}`]),
    describe: (row) => `${shortSiteName(row)}: log2 ${estimateText(own, row)}, q ${probability(own.q[row])}`,
    open: visitSite,
    opened: () => openSite,
  });
  showSiteMap();
}

/** The hits of any contrast, grouped by the contrast that moves them most; or the sites that the search finds. */
function sitesToMap() {
  const searching = siteList.words().length > 0;
  const rows = searching
    ? siteList.found()
    : siteList.rows.filter((row) => sites.views.some((view) => isSiteHit(view, row)));
  const ranked = rows.map((row) => {
    const sizes = sites.views.map(({ own }) => Math.abs(leastChange(own, row)) || 0);
    return { row, size: largest(sizes), column: sizes.indexOf(largest(sizes)) };
  });
  const which = searching
    ? `sites that match "${siteList.input.value}"`
    : `sites with q < ${data.significant} or beyond ${data.hit_fold}-fold in any column`;
  return [ranked.sort((a, b) => a.column - b.column || b.size - a.size).map(({ row }) => row), which];
}

function showSiteMap() {
  byId("site-map").hidden = data.contrasts.length < 2;
  if (data.contrasts.length < 2) return;
  const [all, which] = sitesToMap();
  const parts = range(Math.ceil(all.length / HEAT_LINES_WITH_NAMES)).map((part) => {
    const start = part * HEAT_LINES_WITH_NAMES;
    const rows = all.slice(start, start + HEAT_LINES_WITH_NAMES);
    return { rows, name: `${whole(start + 1)} to ${whole(start + rows.length)}` };
  });
  if (parts.length > 1) parts.push({ rows: all, name: "all, without names" });
  if (siteMapPart >= parts.length) siteMapPart = 0;
  const { rows = [], name } = parts[siteMapPart] ?? {};
  const choose = (index) => {
    siteMapPart = index;
    showSiteMap();
  };
  const { denominator } = data.contrasts[0];
  const overOne = data.contrasts.every((each) => each.denominator === denominator);
  const columns = data.contrasts.map((each) => shortened(overOne ? each.numerator : each.name, 30));
  const estimate = (column) => sites.views[column].own;

  function cell(line, column) {
    const log2 = leastChange(estimate(column), rows[line]);
    if (Number.isNaN(log2)) return { log2 };
    const sign = Number.isFinite(estimate(column).value[rows[line]]) ? "" : log2 > 0 ? "> " : "< ";
    return { log2, text: sign + fixed(log2, 1), brief: sign.trim() };
  }

  showFigure("site-map", {
    title: `Sites by ${overOne ? "condition" : "contrast"}`,
    about: `log2 fold change${overOne ? ` over ${denominator}` : ""}${parts.length > 1 && rows !== all ? `, sites ${name}` : ""}`,
    note: `${rows === all || parts.length < 2 ? "All" : `${whole(rows.length)} of the`} ${whole(all.length)} ${which}. < and > mark a bound.`,
    hint: "The search of the table of sites narrows it. Choose a cell to open that site in that contrast.",
    empty: !rows.length && `There are no ${which}.`,
    height: heatMapHeight(rows.length, columns),
    savedWidth: 200 + 45 * columns.length,
    controls:
      parts.length > 1
        ? [
            dropDown(
              "Sites",
              parts.map((part) => part.name),
              choose,
              siteMapPart,
            ),
          ]
        : [],
    draw: (canvas) =>
      drawHeatMap(canvas, {
        lines: rows.map((row) => shortened(shortSiteName(row), 30)),
        columns,
        across: overOne ? `Over ${shortened(denominator, 30)}` : "Contrast",
        cell,
        reach: SITE_MAP_REACH,
        opened: () => [[rows.indexOf(openSite), data.contrasts.indexOf(contrast)]],
        describe: (line, column) =>
          `${shortSiteName(rows[line])} in ${data.contrasts[column].name}: log2 ${estimateText(estimate(column), rows[line])}`,
        open: (line, column) => visit("sites", () => switchContrast(column, { site: siteAddress(rows[line]) })),
      }),
  });
}
