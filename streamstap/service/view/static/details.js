// The list of detections, and the details of one detection or track. All of it is set as text, never markup.
import { number } from "./plot.js";

const DEGREES = 180 / Math.PI;

export function element(tag, text = "") {
  return Object.assign(document.createElement(tag), { textContent: text });
}

export function clock(milliseconds) {
  const time = new Date(milliseconds);
  return Number.isNaN(time.getTime()) ? "–" : `${time.toISOString().slice(-13, -1)} UTC`;
}

export function position(latitude, longitude) {
  if (latitude === null || longitude === null) return "–";
  const part = (value, signs) => `${number(Math.abs(value), 5)}° ${signs[value < 0 ? 1 : 0]}`;
  return `${part(latitude, "NS")}, ${part(longitude, "EW")}`;
}

function measured(value, error, digits, unit, scale = 1) {
  if (value === null) return "–";
  return `${number(value * scale, digits)}${error === null ? "" : ` ± ${number(error * scale, digits)}`}${unit}`;
}

function ownPlace([x, y]) {
  return `x ${number(x, 2, "m")}, y ${number(y, 2, "m")}`;
}

function detectionFacts(found, scan, stream) {
  const own = stream.from_radar && found.azimuth_rad !== null;
  const spread = found.ground_covariance_m2;
  return {
    "Range": measured(found.range_m, found.range_std_m, stream.range_digits, " m"),
    "Doppler": number(found.doppler_hz, 1, "Hz"),
    "Radial velocity": measured(found.radial_velocity_mps, found.radial_velocity_std_mps, 2, " m/s"),
    "Velocity ambiguity": number(found.velocity_ambiguity_mps, 1, "m/s"),
    "Azimuth": measured(found.azimuth_rad, found.azimuth_std_rad, stream.from_radar ? 1 : 3, "°", DEGREES),
    "SNR": number(found.snr_db, 1, "dB"),
    "Position": own
      ? ownPlace([Math.sin, Math.cos].map((part) => found.range_m * part(found.azimuth_rad)))
      : position(found.latitude_deg, found.longitude_deg),
    "Ground error, RMS": number(spread ? Math.sqrt(spread[0][0] + spread[1][1]) : null, 1, "m"),
    "Time": clock(scan.time_ms),
    "Range bin": number(found.range_bin, 1),
  };
}

function trackFacts(track, stream) {
  return {
    "Track": track.id,
    "Position": stream.from_radar ? ownPlace(track.at_m) : position(track.latitude_deg, track.longitude_deg),
    "Speed": number(track.speed_mps, 1, "m/s"),
    "Heading": `${number(track.heading_deg)}°${stream.from_radar ? " from the boresight" : ""}`,
  };
}

export function showDetails(list, { detection, scan, track }, stream) {
  const facts = track ? trackFacts(track, stream) : detectionFacts(detection, scan, stream);
  list.replaceChildren(...Object.entries(facts).map(([name, value]) => {
    const pair = element("div");
    pair.append(element("dt", name), element("dd", value));
    return pair;
  }));
}

/** Rows are reused: replacing one between a press and its release would swallow the click, and the focus. */
export function showRows(body, { scan, range_digits: digits, from_radar: fromRadar }) {
  const detections = scan.detections.toSorted((a, b) => b.range_m - a.range_m);
  while (body.rows.length > detections.length) body.deleteRow(-1);
  detections.forEach((detection, n) => {
    const row = Object.assign(body.rows[n] ?? body.insertRow(), { tabIndex: 0, target: { detection, scan } });
    const azimuth = fromRadar ? [[(detection.azimuth_rad ?? NaN) * DEGREES, 1]] : [];
    const cells = [[detection.range_m, digits], ...azimuth, [detection.doppler_hz, 1], [detection.radial_velocity_mps, 2], [detection.snr_db, 1]];
    while (row.cells.length > cells.length) row.deleteCell(-1);
    cells.forEach((cell, k) => { (row.cells[k] ?? row.insertCell()).textContent = number(...cell); });
  });
}
