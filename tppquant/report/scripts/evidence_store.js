// Reads what evidence_blocks.py wrote, a block at a time.

const evidenceBlocks = new Map();

/** One peak: times, m/z, chromatograms by channel, the cluster, the cells by column, and any mobilograms. */
async function loadEvidence(index) {
  const number = Math.floor(index / data.evidence.per_block);
  if (!evidenceBlocks.has(number)) {
    evidenceBlocks.set(number, unpack(document.querySelectorAll("script.evidence")[number].textContent));
  }
  const block = await evidenceBlocks.get(number);
  const peak = index % data.evidence.per_block;

  // A block holds each field of all its peaks end to end, and a peak's part is `lines` x `length`.
  function field(name, lines, length) {
    const start = range(peak).reduce((sum, earlier) => sum + lines(earlier) * length(earlier), 0);
    const line = (at) => Array.from(block[name].subarray(start + at * length(peak), start + (at + 1) * length(peak)));
    return range(lines(peak)).map(line);
  }
  const [one, channels] = [() => 1, () => data.channels.length];
  const [scans, columns] = [(at) => block.scans[at], (at) => block.columns[at]];
  const inMinutes = ([seconds]) => seconds.map((time) => time / 60);

  function alongMobility() {
    const bins = (at) => block.bins[at];
    const [lowest, highest, ...window] = field("mobility_ends", one, () => 4)[0];
    const values = range(bins(peak)).map((bin) => lowest + ((highest - lowest) * bin) / (bins(peak) - 1));
    return { values, window, measured: field("mobilograms", channels, bins) };
  }

  return {
    minutes: inMinutes(field("seconds", one, scans)),
    firstMinutes: inMinutes(field("first_seconds", one, channels)),
    lastMinutes: inMinutes(field("last_seconds", one, channels)),
    mz: field("mz", one, columns)[0],
    fitted: field("fitted", channels, scans),
    measured: field("measured", channels, scans),
    interference: field("interference", channels, scans),
    clusterFitted: field("cluster_fitted", channels, columns),
    clusterMeasured: field("cluster_measured", one, columns)[0],
    clusterInterference: field("cluster_interference", one, columns)[0],
    cells: field("cells", columns, scans),
    mobility: block.bins?.[peak] ? alongMobility() : undefined,
  };
}
