// The kinds of columns that tables share, and the key that says what their headings and flags mean.

const MOBILITY_HELP = "At which it was measured, in the spectrum file's unit: 1/K0 on a timsTOF.";
const mobilityText = (mobility) => fixed(mobility, 3);

/** A column of numbers from an array. */
function numberColumn(title, values, format, help) {
  return { title, help, kind: "number", key: (row) => values[row], text: (row) => format(values[row]) };
}

/**
 * The key of an estimate. One without a value sorts by the end of its interval that is sure in that direction, so
 * "> 3" is neither the smallest of all nor the largest.
 */
function valueOrSureEnd(value, low, high, descending) {
  return Number.isFinite(value) ? value : descending ? low : high;
}

/** It sorts by its `width`, and is saved as two numbers. */
function intervalColumn(name, { low, high, width, text }) {
  const saved = { [`${name} 95% low`]: low, [`${name} 95% high`]: high };
  return { title: "95% interval", help: "It sorts by its width.", kind: "number", key: width, text, saved };
}

/** `subject` tells it from another such column in a saved table. */
function qColumn(p, q, subject = "") {
  return {
    ...numberColumn("q", q, probability, "The false discovery rate of calling it changed."),
    key: (row) => p[row], // the same order, without the ties
    saved: { [`${subject}p`]: (row) => p[row], [`${subject}q`]: (row) => q[row] },
  };
}

/** `flags(row)` gives [text, explanation] pairs; one that does not apply is falsy. */
function flagColumn(flags) {
  const raised = (row) => flags(row).filter(Boolean);
  const words = (row) =>
    raised(row)
      .map(([text]) => text)
      .join("; ");
  return {
    title: "Flags",
    kind: "flags",
    key: (row) => words(row) || "\uffff",
    text: (row) => raised(row).flatMap(([text, title]) => [html("span", { class: "flag", title }, text), " "]),
    saved: { Flags: words },
  };
}

const keyEntry = (term, meaning) => html("div", {}, html("dt", {}, term), " ", html("dd", {}, meaning));

/** Of the flags in view. A hover reaches neither paper, nor a keyboard, nor a finger. */
function flagMeanings(body) {
  const flags = new Map([...body.querySelectorAll(".flag")].map((flag) => [flag.title, flag.textContent]));
  return [...flags].map(([meaning, text]) => keyEntry(text.replace(/^[\d,]+ /, ""), meaning));
}

function columnKey(columns) {
  const helps = new Map(columns.filter(({ help }) => help).map(({ title, help }) => [help, title]));
  const entries = [...helps].map(([help, title]) => keyEntry(title, help));
  const summary = html("summary", {}, "What the columns mean");
  return helps.size && html("details", { class: "column-key" }, summary, html("dl", { class: "key" }, entries));
}
