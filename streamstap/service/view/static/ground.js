// Recent detections and tracks from above, or range against time when nothing has a position.
import { INK, Plot, extent, ticks } from "./plot.js";

const colour = (closing) => (closing ? INK.blue : INK.amber);
const isClosing = (detection) => (detection.radial_velocity_mps ?? -detection.doppler_hz) < 0;

/** Round limits outwards, so that the axes hold still from one picture to the next. */
function steady([low, high]) {
  const step = 2 ** Math.floor(Math.log2((high - low) / 6));
  return [Math.floor(low / step) * step, Math.ceil(high / step) * step];
}

function drawTrail(plot, stream, place) {
  for (const point of stream.trail) {
    plot.pen.globalAlpha = 0.85 - (0.7 * point.age_s) / stream.trail_s;
    plot.dot(...place(point), colour(point.closing), 1.5);
  }
  plot.pen.globalAlpha = 1;
}

/** Return the limits of a map that holds `places`. One scale serves both axes, or headings would look wrong. */
function mapLimits(plot, places, span) {
  const limits = [0, 1].map((axis) => steady(extent(places.map((at) => at[axis]), span, 0.08)));
  const sizes = [plot.width, plot.height];
  const metresPerPx = Math.max(...limits.map(([low, high], axis) => (high - low) / sizes[axis]));
  return limits.map((limit, axis) => extent(limit, metresPerPx * sizes[axis]));
}

/** The same with the radar at the middle of the lower edge. What a moving radar has left behind does not count. */
function radarLimits(plot, stream, places) {
  const farthest = Math.max(stream.least_span_m / 2, ...stream.trail.map((point) => point.range_m));
  const ahead = places.filter(([x, y]) => y >= 0 && Math.hypot(x, y) <= 1.1 * farthest);
  const needed = ahead.map(([x, y]) => Math.max(y, (2 * Math.abs(x) * plot.height) / plot.width));
  const depth = steady([0, 1.15 * Math.max(stream.least_span_m / 2, ...needed)])[1];
  const half = (0.53 * depth * plot.width) / plot.height;
  return [[-half, half], [-0.06 * depth, depth]];
}

/** Mark the radar, with arcs of equal range and lines of equal azimuth. */
function drawRadar(plot) {
  const at = (range, degrees) => [Math.sin, Math.cos].map((part) => range * part((degrees * Math.PI) / 180));
  const reach = Math.hypot(plot.x[1], plot.y[1]);
  for (const [range] of ticks([0, plot.y[1]], 3)) {
    plot.line(Array.from({ length: 61 }, (_, n) => at(range, 3 * n - 90)), "#93a4b838", 1);
  }
  for (const degrees of [-60, -30, 30, 60]) plot.line([[0, 0], at(reach, degrees)], "#93a4b838", 1);
  const [xPx, yPx] = plot.px(0, 0);
  plot.pen.fillStyle = INK.text;
  plot.pen.fillRect(xPx - 7, yPx - 1, 14, 4);
}

export function drawGround(canvas, stream, chosen) {
  const plot = new Plot(canvas, { left: 54 });
  const { scan } = stream, tracks = stream.tracks.filter((track) => track.at_m);
  const trail = stream.trail.filter((point) => point.at_m);
  const places = [...trail, ...tracks].map((point) => point.at_m);
  if (stream.from_radar) {
    const [x, y] = radarLimits(plot, stream, [...places, ...stream.places_m.filter(Boolean)]);
    drawRadar(plot.axes({ x, y, xLabel: "x, across (m)", yLabel: "y, along the boresight (m)" }));
  } else {
    const [x, y] = mapLimits(plot, places, stream.least_span_m);
    plot.axes({ x, y, xLabel: "East (m)", yLabel: "North (m)" });
  }
  drawTrail(plot, { ...stream, trail }, (point) => point.at_m);
  scan.detections.forEach((detection, n) => {
    const at = stream.places_m[n];
    if (!at) return;
    plot.dot(...at, colour(isClosing(detection)), 2.8);
    if (chosen(detection)) plot.ring(...at, INK.text, { detection, scan }, true);
    else plot.targets.push({ at: plot.px(...at), target: { detection, scan } });
  });
  const labels = []; // one that would overprint another is left out
  for (const track of tracks) {
    plot.line(track.path_m, INK.green);
    plot.ring(...track.at_m, INK.green, { track }, chosen(track));
    const [xPx, yPx] = plot.px(...track.at_m);
    if (labels.some(([x, y]) => Math.abs(x - xPx) < 24 && Math.abs(y - yPx) < 14)) continue;
    labels.push([xPx, yPx]);
    plot.text(track.id.slice(0, 8), xPx + 10, yPx - 9, "left", INK.green);
  }
}

export function drawRangeHistory(canvas, stream, chosen) {
  const plot = new Plot(canvas, { left: 58 });
  const { scan, trail } = stream;
  if (!trail.length) return plot.message(`No detections in the last ${stream.trail_s} s`);
  const span = Math.max(5, 5 * Math.ceil(Math.max(...trail.map((point) => point.age_s)) / 5));
  const y = steady(extent(trail.map((point) => point.range_m), stream.least_span_m / 10, 0.06));
  plot.axes({ x: [-span, span / 25], y, xLabel: "Data time (s)", yLabel: "Range (m)" });
  drawTrail(plot, stream, (point) => [-point.age_s, point.range_m]);
  for (const detection of scan.detections) {
    plot.ring(0, detection.range_m, colour(isClosing(detection)), { detection, scan }, chosen(detection));
  }
}
