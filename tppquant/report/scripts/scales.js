// Axes: {title, low, high, ticks(count) -> [[value, text]]}. A logarithmic axis takes logarithms as its values.

function steps(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  return range(Math.max(0, Math.floor(high / step + 1e-9) - first + 1)).map((index) => (first + index) * step);
}

function roundStep(span, count) {
  const power = 10 ** Math.floor(Math.log10(span / count));
  return power * [1, 2, 5, 10].find((factor) => span / (power * factor) <= count * 1.001);
}

/** The limits of `values`, less the share `trim` of each tail, and of `including`; at least `minimumSpan` apart. */
function limits(values, { trim = 0, including = [], minimumSpan = 1, margin = 0.05 } = {}) {
  const [low, high] = quantiles([...quantiles(values, trim, 1 - trim), ...including], 0, 1);
  if (Number.isNaN(low)) return [0, minimumSpan];
  const room = Math.max((high - low) * margin, (minimumSpan - (high - low)) / 2);
  return [low - room, high + room];
}

function linearAxis(title, [low, high], { smallestStep = 0 } = {}) {
  function ticks(count) {
    const step = Math.max(roundStep(high - low, count), smallestStep);
    const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
    const text = (value) => (high >= 1e5 && value ? scientific(value).replace(".0e", "e") : fixed(value, digits));
    return steps(low, high, step).map((value) => [value, text(value)]);
  }
  return { title, low, high, ticks };
}

const countAxis = (title, top) => linearAxis(title, [0, Math.max(top, 1) * 1.08], { smallestStep: 1 });

const timeAxis = (minutes) => linearAxis("Retention time (min)", limits(minutes, { margin: 0.02, minimumSpan: 0.05 }));

// Within a decade, from the densest.
const RATIO_MARKS = [
  [1, 1.5, 2, 3, 5, 7],
  [1, 2, 5],
  [1, 3],
];

/** Takes log2 values, and is marked with the ratios themselves. */
function ratioAxis(title, [low, high]) {
  function ticks(count) {
    if (high - low < 1.5) {
      const { ticks: even } = linearAxis(title, [2 ** low, 2 ** high]);
      return even(count).map(([ratio, text]) => [Math.log2(ratio), text]);
    }
    const decades = (high - low) * Math.log10(2);
    const factors = RATIO_MARKS.find((marks) => marks.length * decades <= count) ?? [1];
    return steps(low * Math.log10(2) - 1, high * Math.log10(2), Math.ceil(decades / count))
      .flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`)))
      .map((ratio) => [Math.log2(ratio), `${ratio}`])
      .filter(([value]) => value >= low && value <= high);
  }
  return { title, low, high, ticks };
}

/** Takes log10 values. */
function intensityAxis(title, [low, high]) {
  const ticks = (count) => steps(low, high, Math.ceil((high - low) / count)).map((power) => [power, `1e${power}`]);
  return { title, low, high, ticks };
}

/** One place for each name, the first at 0. */
function namedAxis(title, names, { downward = false } = {}) {
  const ends = [-0.5, names.length - 0.5];
  const [low, high] = downward ? ends.reverse() : ends;
  function ticks(count) {
    const every = Math.ceil(names.length / (count * 2.6));
    return names.map((name, index) => [index, name]).filter(([index]) => index % every === 0);
  }
  return { title, low, high, ticks, named: true };
}
