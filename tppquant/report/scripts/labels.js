// Names beside points, such that no name covers another name, a named point or the frame.

const LABEL_HEIGHT = 12;
const LABEL_GAPS = [5, 14, 21, 30, 42, 56, 72, 90, 115, 145, 180];
const LABEL_WAYS = 16;
const CROWD_CELL = 6;

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const boxAround = (x, y, reach) => ({ left: x - reach, right: x + reach, top: y - reach, bottom: y + reach });

/** The places along a line from a point to its name, every few pixels. */
function leaderDots({ x, y }, box) {
  const [endX, endY] = [Math.min(box.right, Math.max(box.left, x)), Math.min(box.bottom, Math.max(box.top, y))];
  const count = Math.ceil(Math.hypot(endX - x, endY - y) / 3);
  return range(count + 1).map((step) => [x + ((endX - x) * step) / count, y + ((endY - y) * step) / count]);
}

function crowdOf(pixels) {
  const cell = (value) => Math.floor(value / CROWD_CELL);
  const taken = new Set(pixels.map(([x, y]) => cell(x) * 4096 + cell(y)));
  return (box) => {
    let count = 0;
    for (let x = cell(box.left); x <= cell(box.right); x++) {
      for (let y = cell(box.top); y <= cell(box.bottom); y++) count += taken.has(x * 4096 + y);
    }
    return count;
  };
}

/**
 * `points` are {x, y, text} in pixels, the most important first; `others` are the [x, y] that are better left in view.
 * Each takes the nearest place that is free and hides least. Returns those that found one, with `box` and `leader`.
 */
function placeLabels(frame, points, others) {
  const [crowd, dots, done] = [crowdOf(others), points.map(({ x, y }) => boxAround(x, y, 4)), []];
  const crosses = (leader, box) => leader.some(([x, y]) => overlap(boxAround(x, y, 0.5), box));
  for (const point of points) {
    const width = 1.08 * widest([point.text]) + 4; // another program's font may be wider
    // Without a line, a name could be taken for that of a point nearby.
    const gaps = crowd(boxAround(point.x, point.y, 8)) > 1 ? LABEL_GAPS.slice(1) : LABEL_GAPS;
    const options = gaps.flatMap((gap) =>
      range(LABEL_WAYS).map((way) => {
        const [across, down] = [Math.cos, Math.sin].map((part) => part((2 * Math.PI * way) / LABEL_WAYS));
        const beyond = (share, size) => (Math.max(-1, Math.min(1, 2 * share)) - 1) * (size / 2);
        const [left, top] = [
          point.x + gap * across + beyond(across, width),
          point.y + gap * down + beyond(down, LABEL_HEIGHT),
        ];
        const box = { left, top, right: left + width, bottom: top + LABEL_HEIGHT };
        return { box, cost: gap + 9 * crowd(box) + 2 * Math.abs(down) };
      }),
    );
    const isFree = ({ box }) =>
      box.left > frame.left &&
      box.right < frame.right &&
      box.top > frame.top &&
      box.bottom < frame.bottom &&
      !dots.some((dot) => overlap(dot, box)) &&
      !done.some((other) => overlap(other.box, box));
    const isUncrossed = ({ box }) =>
      !done.some((other) => crosses(other.leader, box) || crosses(leaderDots(point, box), other.box));
    const free = options.sort((a, b) => a.cost - b.cost).filter(isFree);
    const best = free.find(isUncrossed) ?? free[0];
    if (best) done.push({ ...point, box: best.box, leader: leaderDots(point, best.box) });
  }
  return done;
}

/** Returns how many found no place. */
function drawLabels(panel, points, others) {
  const done = placeLabels(panel, points, others);
  for (const { leader } of done.filter((each) => each.leader.length > 3)) {
    const ends = [leader[1], leader.at(-1)].map((dot) => dot.map(pixel).join(" "));
    panel.add(stroke(`M${ends.join("L")}`, COLOURS.muted, { "stroke-width": 0.6 }));
  }
  for (const { text, box } of done) {
    // A box, where a halo would become a second text in a drawing program.
    const size = { width: pixel(box.right - box.left - 2), height: LABEL_HEIGHT - 1 };
    panel.add(svg("rect", { x: pixel(box.left + 1), y: pixel(box.top), ...size, fill: "white", "fill-opacity": 0.75 }));
    const look = { fill: COLOURS.ink, "text-anchor": "middle", class: "point-label" };
    panel.add(label((box.left + box.right) / 2, box.bottom - 2, text, look));
  }
  return points.length - done.length;
}
