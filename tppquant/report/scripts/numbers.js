// Numbers as text, and small sums over rows.

const MISSING = "–";
const wholeNumbers = new Intl.NumberFormat("en");

const minus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace(/^-/, "−");
const whole = (value) => wholeNumbers.format(value);
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const fixed = (value, digits) => (Number.isFinite(value) ? minus(value.toFixed(digits)) : MISSING);
const scientific = (value) => (Number.isFinite(value) ? minus(value.toExponential(1).replace("e+", "e")) : MISSING);
const percent = (share) => (Number.isFinite(share) ? `${Math.round(100 * share)}%` : MISSING);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const shortened = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

function significant(value) {
  if (!Number.isFinite(value)) return MISSING;
  const size = Math.abs(value);
  if (size >= 1e5 || (size > 0 && size < 1e-3)) return scientific(value);
  return minus(size >= 99.95 || size === 0 ? value.toFixed(0) : value.toPrecision(3));
}

function probability(value) {
  return value > 0 && value < 0.001 ? scientific(value) : fixed(value, 3);
}

function range(length) {
  return Array.from({ length }, (_, index) => index);
}

/** The value under which `share` of the finite `values` lie; NaN if there are none. */
function quantiles(values, ...shares) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  return shares.map((share) => {
    const place = share * (sorted.length - 1);
    const [below, above] = [sorted[Math.floor(place)], sorted[Math.ceil(place)]];
    return below + (above - below) * (place % 1);
  });
}

function largest(values) {
  let top = -Infinity;
  for (const value of values) if (value > top && value < Infinity) top = value;
  return top;
}

/** For each of `size` groups, the rows whose `group` it is. */
function rowsByGroup(group, size) {
  const rows = range(size).map(() => []);
  group.forEach((index, row) => rows[index]?.push(row));
  return rows;
}
