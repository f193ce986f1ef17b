// The views of one peak: over time, over any ion mobility, over m/z, and cell by cell.

const EVIDENCE_HEIGHT = 350;
const MOBILITY_HEADROOM = 5; // the conformer that was identified may be the minor one
const channelColour = (index) => data.channel_colours[index];
const channelName = (index) => (data.channels.length > 1 ? data.channels[index] : "peptide");
let ownScales = false;

/** `about` names the ion and its run. A pointer stands at `minutes`. `samples` are those of the channels, if known. */
function showEvidencePlots(peak, { about, minutes, marker = data.seen_marker, samples: held = [] }) {
  // The layout comes first, because each plot is drawn to the width that it then has.
  byId("mobilograms").hidden = !peak.mobility;
  byId("evidence-plots").classList.toggle("three", !peak.mobility);
  showChromatograms(peak, about, { minutes, marker }, held);
  if (peak.mobility) showMobilograms(peak.mobility, about, held);
  showCluster(peak, about);
  showCells(peak, about);
}

/** Interference may rise off the top, so that the peptide's own signal fills the plot. */
function signalAxis(title, own, withInterference, headroom = 1.5) {
  const top =
    largest(own) > 0
      ? Math.min(Math.max(largest(withInterference), largest(own)), headroom * largest(own))
      : largest(withInterference);
  return linearAxis(title, [0, 1.08 * (top > 0 ? top : 1)]);
}

function showChromatograms(peak, about, pointer, held) {
  const count = data.channels.length;
  const raw = peak.measured.map((trace, channel) =>
    trace.map((value, scan) => value + peak.interference[channel][scan]),
  );
  const axisOf = (channels) =>
    signalAxis(
      "",
      channels.flatMap((at) => [...peak.fitted[at], ...peak.measured[at]]),
      channels.flatMap((at) => raw[at]),
    );

  function change(event) {
    ownScales = event.target.checked;
    redrawFigure("chromatograms");
    if (peak.mobility) redrawFigure("mobilograms");
  }
  const toggle = html("input", { type: "checkbox", checked: ownScales ? "" : undefined, change });

  showFigure("chromatograms", {
    title: count > 1 ? "Chromatograms" : "Chromatogram",
    about,
    note: `Main isotope peaks, summed${count > 1 ? ", without the overlap between channels" : ""}.`,
    controls: count > 1 ? [html("label", {}, toggle, "Scale each")] : [],
    height: EVIDENCE_HEIGHT,
    draw(canvas) {
      const top =
        drawLegend(canvas, [
          ["dot", COLOURS.muted, "measured"],
          ["line", COLOURS.muted, "fit"],
          ["band", COLOURS.muted, "integration window"],
          ["pointer", COLOURS.ink, pointer.marker],
          ["cross", COLOURS.interference, "with interference"],
          ["ring", COLOURS.muted, "with it removed"],
        ]) + 2;
      forEachChannel(canvas, top, timeAxis(peak.minutes), axisOf, (panel, channel) => {
        drawChromatogram(panel, peak, channel, raw[channel], held[channel]);
        if (channel === 0 && pointer.minutes >= panel.xAxis.low && pointer.minutes <= panel.xAxis.high) {
          panel.add(pointerAt(panel.x(pointer.minutes), panel.top, COLOURS.ink));
        }
      });
    },
  });
}

/** Calls `draw(panel, channel)` for panels one over the other. `axisOf(channels)` gives an axis of intensity. */
function forEachChannel(canvas, top, xAxis, axisOf, draw) {
  const count = data.channels.length;
  const each = (canvas.height - 28 - top) / count;
  const upright = { "text-anchor": "middle", fill: COLOURS.ink, "font-size": 12 };
  canvas.root.append(
    label(0, 0, "Intensity", { ...upright, transform: `translate(12 ${canvas.height / 2 - 8}) rotate(-90)` }),
  );
  for (const channel of range(count)) {
    const place = {
      top: top + channel * each,
      bottom: top + (channel + 1) * each - 10,
      left: 60,
      bare: channel < count - 1,
    };
    draw(new Panel(canvas, xAxis, axisOf(ownScales ? [channel] : range(count)), place), channel);
  }
}

function drawChromatogram(panel, peak, channel, raw, sample) {
  const { minutes } = peak;
  const colour = channelColour(channel);
  const window = [peak.firstMinutes[channel], peak.lastMinutes[channel]];
  if (window[0] <= window[1]) drawBox(panel, window, [0, Infinity], colour, { "fill-opacity": 0.13, class: "window" });
  drawLine(panel, minutes, peak.fitted[channel], colour, { "stroke-width": 2 });
  drawLine(panel, minutes, peak.measured[channel], colour, { "stroke-width": 0.6, "stroke-opacity": 0.6 });
  // A corrected scan leans on the fit, so it must not look like a measurement that confirms it.
  const isCorrected = (scan) => peak.interference[channel][scan] > 0.03 * panel.yAxis.high;
  const crosses = [];
  minutes.forEach((time, scan) => {
    const [cx, cy] = [panel.x(time), panel.y(peak.measured[channel][scan])];
    panel.add(
      svg("circle", {
        cx,
        cy,
        r: minutes.length > 50 ? 1.6 : 2.2,
        stroke: colour,
        fill: isCorrected(scan) ? "white" : colour,
      }),
    );
    if (isCorrected(scan)) crosses.push(crossAt(cx, panel.y(raw[scan]), 2.5));
  });
  if (crosses.length) panel.add(stroke(crosses.join(""), COLOURS.interference, { "stroke-width": 1.2 }));
  nameChannel(panel, channel, sample, peak.fitted[channel].some((value) => value > 0) ? "" : ": nothing fitted");
}

function nameChannel(panel, channel, sample, remark = "") {
  const colour = channelColour(channel);
  const name = `${capitalised(channelName(channel))}${sample ? ` (${shortened(sample, 24)})` : ""}${remark}`;
  const halo = { stroke: "white", "stroke-width": 3, "paint-order": "stroke" };
  panel.add(
    label(panel.left + 6, panel.top + 12, name, { fill: colour, "font-weight": "bold", "font-size": 12, ...halo }),
  );
}

/** The axis has no unit: a timsTOF's file holds 1/K0, but another may hold drift times. */
function showMobilograms({ values, window, measured }, about, held) {
  const inside = (trace) => trace.filter((_, bin) => values[bin] >= window[0] && values[bin] <= window[1]);
  const axisOf = (channels) => {
    const traces = channels.map((at) => measured[at]);
    return signalAxis("", traces.flatMap(inside), traces.flat(), MOBILITY_HEADROOM);
  };
  showFigure("mobilograms", {
    title: measured.length > 1 ? "Mobilograms" : "Mobilogram",
    about,
    note: "The tallest isotope peaks, summed over the integration window.",
    hint: "Only what lies in the band counts. A peak beside it is another conformer, or another ion.",
    height: EVIDENCE_HEIGHT,
    draw(canvas) {
      const top =
        drawLegend(canvas, [
          ["dot", COLOURS.muted, "measured"],
          ["band", COLOURS.muted, "mobility window"],
        ]) + 2;
      const xAxis = linearAxis("Ion mobility", limits(values, { margin: 0.02, minimumSpan: 0 }));
      forEachChannel(canvas, top, xAxis, axisOf, (panel, channel) => {
        const [trace, colour] = [measured[channel], channelColour(channel)];
        drawBox(panel, window, [0, Infinity], colour, { "fill-opacity": 0.13, class: "window" });
        drawLine(panel, values, trace, colour, { "stroke-width": 1 });
        const dot = (x, bin) => svg("circle", { cx: panel.x(x), cy: panel.y(trace[bin]), r: 1.8, fill: colour });
        panel.add(...values.map(dot));
        nameChannel(panel, channel, held[channel]);
      });
    },
  });
}

/** A place for each column, with an empty one where nominal masses were skipped. */
function columnPlaces(mz) {
  const spacings = mz.slice(1).map((value, column) => value - mz[column]);
  const narrowest = Math.min(...spacings);
  let place = -1;
  const places = mz.map((_, column) => (place += spacings[column - 1] > 1.5 * narrowest ? 2 : 1));
  const names = range(place + 1).map((at) => (places.includes(at) ? mz[places.indexOf(at)].toFixed(2) : "⋯"));
  return { places, names };
}

function showCluster(peak, about) {
  const { places, names } = columnPlaces(peak.mz);
  const fitted = peak.mz.map((_, column) => peak.clusterFitted.reduce((sum, channel) => sum + channel[column], 0));
  const observed = peak.clusterMeasured.map((value, column) => value + peak.clusterInterference[column]);
  showFigure("cluster", {
    title: "Isotope cluster",
    about,
    hint: "Summed over the window. In a good fit each black line ends at the top of its bar, and few have a cross over them.",
    height: EVIDENCE_HEIGHT,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["line", COLOURS.ink, "observed"],
        ...data.channels.map((_, channel) => ["box", channelColour(channel), `${channelName(channel)} fit`]),
        ["cross", COLOURS.interference, "interference"],
      ]);
      const yAxis = signalAxis("Summed intensity", [...fitted, ...peak.clusterMeasured], observed);
      const panel = new Panel(canvas, namedAxis("m/z", names), yAxis, {
        top,
        bottom: canvas.height - slantedRoom(names),
      });
      places.forEach((place, column) => {
        let base = 0;
        peak.clusterFitted.forEach((envelope, channel) => {
          const span = [base, (base += envelope[column])];
          if (envelope[column])
            drawBox(panel, [place - 0.38, place + 0.38], span, channelColour(channel), { "fill-opacity": 0.5 });
        });
        const own = peak.clusterMeasured[column];
        drawLine(panel, [place, place], [0, own], COLOURS.ink, { "stroke-width": 2 });
        if (peak.clusterInterference[column] > 0.01 * yAxis.high) {
          drawLine(panel, [place, place], [own, observed[column]], COLOURS.interference, { "stroke-dasharray": "2 2" });
          panel.add(stroke(crossAt(panel.x(place), panel.y(observed[column])), COLOURS.interference));
        }
      });
    },
  });
}

function showCells(peak, about) {
  const { minutes } = peak;
  const { shades, interfered } = data.evidence;
  const { places, names } = columnPlaces(peak.mz);
  const edges = range(minutes.length + 1).map((scan) => (minutes[scan - 1] + minutes[scan]) / 2);
  [edges[0], edges[minutes.length]] = [-Infinity, Infinity];
  showFigure("cells", {
    title: "Every scan and isotope",
    about,
    note: "Darker is stronger. Crossed cells were judged to hold another ion, and were discounted.",
    height: EVIDENCE_HEIGHT,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["box", COLOURS.ink, "signal"],
        ["cross", COLOURS.interference, "interference"],
        ["dash", COLOURS.muted, "window"],
      ]);
      const panel = new Panel(canvas, timeAxis(peak.minutes), namedAxis("m/z", names), { top });
      const size = Math.min(2.5, Math.max(1.2, pixel((0.35 * (panel.right - panel.left)) / minutes.length)));
      const crosses = [];
      peak.cells.forEach((cells, column) => {
        cells.forEach((cell, scan) => {
          const [shade, foreign] = [(cell % interfered) / shades, cell >= interfered];
          const paint = { "fill-opacity": (shade * (foreign ? 0.4 : 0.9)).toFixed(2), "shape-rendering": "crispEdges" };
          const [span, rows] = [
            [edges[scan], edges[scan + 1]],
            [places[column] - 0.46, places[column] + 0.46],
          ];
          if (shade) drawBox(panel, span, rows, foreign ? COLOURS.interference : COLOURS.ink, paint);
          if (foreign) crosses.push(crossAt((panel.x(span[0]) + panel.x(span[1])) / 2, panel.y(places[column]), size));
        });
      });
      if (crosses.length)
        panel.add(stroke(crosses.join(""), COLOURS.interference, { "stroke-width": 1.1, class: "interfered" }));
      data.channels.forEach((_, channel) => {
        for (const x of [peak.firstMinutes[channel], peak.lastMinutes[channel]]) {
          drawRule(panel, { x }, channelColour(channel), {
            ...DASHED,
            "stroke-dashoffset": 3 * channel,
            "stroke-width": 1.3,
          });
        }
      });
    },
  });
}
