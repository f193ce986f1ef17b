// What the run's page shows of each row: the ratio of one pair of channels or, without labels, the area.

const { psms, peptides, proteins, members } = data;
const QUANTIFIED = 0;
const SIGNIFICANT = data.significant;
const LOW_QUALITY = 0.5;

const sumOfAreas = (table, channels, row) => channels.reduce((sum, name) => sum + (table[`${name}_area`][row] || 0), 0);
const targets = (table) => range(table.decoy.length).filter((row) => !table.decoy[row]);

/** `log`, `logLow` and `logHigh` are in the units of `axis`. */
function ratioMeasure({ channels, columns: [status, ratio, low, high] }, index) {
  const name = channels.join("/");
  const isBound = (table, row) =>
    (table[low][row] === 0) !== (table[high][row] === Infinity) && !(table[ratio][row] > 0);
  const bound = (table, row) => (table[low][row] === 0 ? table[high][row] : table[low][row]);
  const number = (table, row) => (isBound(table, row) ? bound(table, row) : table[ratio][row]);

  // A status speaks of light and heavy, whichever two channels are compared.
  const renamed = (text) => text.replace(/\b(heavy|light)\b/g, (word) => channels[word === "heavy" ? 0 : 1]);
  const inWords = (code, key) => {
    const texts = data.statuses[code];
    return texts.text.endsWith(" only") ? renamed(texts[key]) : texts[key];
  };

  return {
    name,
    isRatio: true,
    isFirst: index === 0,
    normalised: proteins[`normalised_${ratio}`],
    noChange: 0,
    columns: { value: ratio, low, high },
    status: (table, row) => table[status][row],
    statusText: (code) => inWords(code, "text"),
    reason: (code) => inWords(code, "reason"),
    number,
    key: (table, row, descending) =>
      valueOrSureEnd(table[ratio][row] || NaN, table[low][row], table[high][row], descending),
    log: (table, row) => Math.log2(table[ratio][row]),
    logLow: (table, row) => Math.log2(table[low][row]),
    logHigh: (table, row) => Math.log2(table[high][row]),
    logIntensity: (table, row) => Math.log10(sumOfAreas(table, channels, row)),
    text(table, row) {
      const sign = !isBound(table, row) ? "" : table[low][row] === 0 ? "< " : "> ";
      return sign + significant(number(table, row));
    },
    interval: (table, row) =>
      table[ratio][row] > 0 ? `${significant(table[low][row])} – ${significant(table[high][row])}` : "",
    axis: (values, trim) =>
      ratioAxis(`${capitalised(name)} ratio (log scale)`, limits(values, { trim, including: [0] })),
  };
}

function areaMeasure() {
  const area = (table, row) => sumOfAreas(table, data.channels, row) || NaN;
  const log = (table, row) => Math.log10(area(table, row));
  return {
    name: "area",
    isRatio: false,
    isFirst: true,
    status: (table, row) => table.status[row],
    statusText: (code) => data.statuses[code].text,
    reason: (code) => (code === QUANTIFIED ? "The peak was measured." : data.statuses[code].reason),
    number: area,
    key: area,
    log,
    logLow: () => NaN,
    logHigh: () => NaN,
    logIntensity: log,
    text: (table, row) => scientific(area(table, row)),
    interval: () => "",
    axis: (values) => intensityAxis("Area (intensity × s, log scale)", limits(values, { minimumSpan: 2 })),
  };
}

const measures = data.pairs.length ? data.pairs.map(ratioMeasure) : [areaMeasure()];
let measure = measures[data.first_shown];

const hasValue = (table) => (row) => Number.isFinite(measure.log(table, row));
const summedAreaAxis = (values) =>
  intensityAxis("Area of both channels (log scale)", limits(values, { minimumSpan: 2 }));

const runSubject = () => `${measure.name}, ${data.title}`;

function measureColumns(table) {
  const title = capitalised(measure.name);
  const of = (part) => (row) => table[measure.columns[part]][row];
  return [
    {
      title,
      kind: "number",
      key: (row, descending) => measure.key(table, row, descending),
      text: (row) => html("b", {}, measure.text(table, row)),
      saved: { [title]: measure.isRatio ? of("value") : (row) => measure.number(table, row) },
    },
    measure.isRatio &&
      intervalColumn(title, {
        low: of("low"),
        high: of("high"),
        width: (row) => (hasValue(table)(row) ? measure.logHigh(table, row) - measure.logLow(table, row) : NaN),
        text: (row) => measure.interval(table, row),
      }),
  ];
}

function statusFlags(table, row) {
  const code = measure.status(table, row);
  return [
    code !== QUANTIFIED && [measure.statusText(code), measure.reason(code)],
    table.decoy[row] && ["decoy", "Left out of every summary."],
  ];
}

function qualityFlag(table, row) {
  return (
    hasValue(table)(row) && table.quality[row] < LOW_QUALITY && ["low quality", "Look at the evidence before using it."]
  );
}

/** The row's value with its interval, or its bound, or why it has neither. */
function valueSentence(table, row) {
  const code = measure.status(table, row);
  const interval = measure.interval(table, row);
  const value = `${capitalised(measure.name)} ${measure.text(table, row)}`;
  if (code === QUANTIFIED) return [html("b", {}, value), interval ? ` (95% interval ${interval}).` : "."];
  const known = Number.isFinite(measure.number(table, row));
  return [html("b", {}, known ? `${value}. ` : `No ${measure.isRatio ? "ratio" : "area"}. `), measure.reason(code)];
}

function valueInWords(table, row) {
  const interval = measure.interval(table, row);
  return `${measure.name} ${measure.text(table, row)}${interval && ` (${interval})`}`;
}

/** The rows as lines for drawIntervals. */
function intervalOf(table, row) {
  return { value: measure.log(table, row), low: measure.logLow(table, row), high: measure.logHigh(table, row) };
}
