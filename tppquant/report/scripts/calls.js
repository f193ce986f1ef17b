// Which changes are singled out, by the rules of calls.py. `tests` is {low, high, p, q}: arrays, in log2.

/** The absence of one peptide never gets a small p-value, so a screen's strongest hits are among these. */
function isBeyondButNotSignificant({ low, high, q }, row, fold = data.hit_fold) {
  return q[row] >= data.significant && Math.max(low[row], -high[row]) >= Math.log2(fold);
}

const beyondText = (fold) => `beyond ${fold}-fold, but q ≥ ${data.significant}`;

function beyondFlag(tests, row) {
  const meaning = "Its whole interval or its bound lies beyond that, but it is not significant.";
  return isBeyondButNotSignificant(tests, row) && [`beyond ${data.hit_fold}-fold`, meaning];
}

/** All rows by p, but with those that are only beyond the fold after the significant ones. Undefined without any. */
function hitsFirst(tests) {
  const { low, high, p, q } = tests;
  const rows = range(p.length);
  const kinds = rows.map((row) =>
    q[row] < data.significant ? 0 : isBeyondButNotSignificant(tests, row) ? 1 : p[row] >= 0 ? 2 : 3,
  );
  const key = (row) => (kinds[row] === 1 ? Math.min(-low[row], high[row]) : p[row]);
  return kinds.includes(1) ? rows.sort((a, b) => kinds[a] - kinds[b] || key(a) - key(b) || 0) : undefined;
}

/** Benjamini and Hochberg's, k * q / m, under which just the significant rows lie. */
function thresholdP({ p, q }) {
  const tested = range(p.length).filter((row) => p[row] >= 0);
  const passing = tested.filter((row) => q[row] < data.significant);
  const threshold = (passing.length * data.significant) / tested.length;
  // It would not part them if the q-values were those of other rows.
  const parts = tested.every((row) => q[row] < data.significant === p[row] <= threshold);
  return parts ? threshold : largest(passing.map((row) => p[row]));
}
