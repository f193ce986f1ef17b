// Retention time alignment: every run's curve, and the chosen run's with its anchors.

const lateAxis = (values, trim) =>
  linearAxis(
    "Later than the common scale (s)",
    limits(values, { trim, including: [0], minimumSpan: 10, margin: 0.15 }),
  );

function drawCurve(panel, { knot_minutes: minutes, knot_late_seconds: late }, colour, width) {
  drawLine(panel, [panel.xAxis.low, ...minutes, panel.xAxis.high], [late[0], ...late, late.at(-1)], colour, {
    "stroke-width": width,
  });
}

/** The run that most deserves a look. */
function loosestAlignment() {
  const scatter = data.alignments.map(({ sd_seconds: [seconds] }) => seconds);
  return Math.max(0, scatter.indexOf(largest(scatter)));
}

function showAlignment(index) {
  const { alignments } = data;
  const open = alignments[index];
  const xAxis = timeAxis(alignments.flatMap(({ minutes }) => quantiles(minutes, 0, 1)));
  const name = shortened(open.run, 30);

  showFigure("all-curves", {
    title: "Every run's fitted curve",
    about: "Retention time alignment",
    hint: "Runs that share identifications are mapped onto one common time scale.",
    height: 280,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["line", COLOURS.heavy, name],
        ["line", COLOURS.neutral, "other runs"],
      ]);
      const panel = new Panel(canvas, xAxis, lateAxis(alignments.flatMap((run) => [...run.knot_late_seconds])), {
        top,
      });
      for (const other of alignments) drawCurve(panel, other, COLOURS.neutral, 1);
      drawCurve(panel, open, COLOURS.heavy, 2.5);
    },
  });
  showFigure("anchors", {
    title: "One run's shared identifications",
    about: `Retention time alignment of ${open.run}`,
    note: `${counted(open.anchors, "identification")}, which scatter around the curve by ${fixed(open.sd_seconds[0], 1)} s (standard deviation).`,
    controls: [
      dropDown(
        "Run",
        alignments.map(({ run }) => run),
        showAlignment,
        index,
      ),
    ],
    height: 280,
    draw(canvas) {
      const top = drawLegend(canvas, [
        ["dot", COLOURS.light, `identified in ${name}`],
        ["line", COLOURS.heavy, "fitted curve"],
      ]);
      const panel = new Panel(canvas, xAxis, lateAxis(open.late_seconds, 0.01), { top });
      drawPoints(
        panel,
        range(open.minutes.length),
        (row) => open.minutes[row],
        (row) => open.late_seconds[row],
        COLOURS.light,
      );
      drawCurve(panel, open, COLOURS.heavy, 2);
    },
  });
}
