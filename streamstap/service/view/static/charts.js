// The fitted factors, and the node's health over time.
import { INK, Plot, extent } from "./plot.js";

/** Draw every region faintly, and region `chosen` on top. */
export function drawSpectra(canvas, regions, kind, chosen, absent) {
  const plot = new Plot(canvas, { left: 42, right: 8 });
  const spectra = (regions ?? []).map((region) => region[`${kind}_db`].map((level, n) => [n + 1, level]));
  const modes = Math.max(0, ...spectra.map((spectrum) => spectrum.length));
  if (!modes) return plot.message(regions ? `No ${kind} modes` : absent);
  const rank = regions[chosen][`${kind}_rank`];
  const [low, high] = extent(spectra.flat().map(([, level]) => level), 10, 0.04);
  plot.axes({
    x: [0.6 - modes / 50, modes + 0.4 + modes / 50], y: [Math.floor(low / 5) * 5, Math.ceil(high / 5) * 5], xStep: 1,
    xLabel: `${kind === "spatial" ? "Spatial" : "Temporal"} (rank ${rank})`, yLabel: "dB",
  });
  for (const spectrum of spectra) plot.line(spectrum, "#93a4b860", 1);
  plot.line(spectra[chosen], INK.blue);
  for (const [mode, level] of spectra[chosen]) {
    if (level !== null) plot.dot(mode, level, mode <= rank ? INK.amber : INK.blue, 2.4);
  }
}

/** Draw each Kronecker term's level over Doppler, and as a level line any jammer in the white term. */
export function drawTerms(canvas, region, dopplerHz, absent) {
  const plot = new Plot(canvas, { left: 42, right: 8 });
  if (!region?.terms_db.length) return plot.message(region ? "No terms" : absent);
  const [low, high] = dopplerHz, jammer = region.white_db[0] > 10 ? [region.white_db[0]] : [];
  const top = 10 * Math.ceil(Math.max(10, ...region.terms_db.flat(), ...jammer) / 10);
  const count = region.terms_db.length;
  plot.axes({
    x: [low, high], y: [-10, top], yLabel: "dB",
    xLabel: `${count} ${count > 1 ? "terms" : "term"}${jammer.length ? " and a jammer" : ""}, over Doppler (Hz)`,
  });
  for (const level of jammer) plot.line([[low, level], [high, level]], INK.amber);
  region.terms_db.forEach((term, k) => {
    const points = term.map((level, n) => [low + ((n + 0.5) / term.length) * (high - low), Math.max(level, -10)]);
    plot.line(points, k ? INK.green : INK.blue);
  });
}

/** Draw one field of the history. A second without a report is a gap, not a zero. */
export function drawHistory(canvas, history, { field, title, colour, span, fromZero, last }) {
  const plot = new Plot(canvas, { left: 34, top: 17, bottom: last ? 19 : 5, right: 14 });
  const points = history.flatMap((second, n) => {
    const point = [-second.age_s, second[field]];
    return n && history[n - 1].age_s - second.age_s > 2.5 ? [[0, null], point] : [point];
  });
  const values = points.map(([, value]) => value);
  const y = fromZero ? [-span / 20, extent([0, span, ...values], span)[1] * 1.15] : extent(values, span, 0.15);
  const seconds = Math.max(10, 10 * Math.ceil((history[0]?.age_s ?? 0) / 10));
  plot.text(title, plot.left, 8, "left", colour);
  if (last) plot.text("s", plot.left + plot.width + 7, plot.top + plot.height + 11, "left");
  plot.axes({ x: [-seconds, 0], y, xTicks: Boolean(last) });
  plot.line(points, colour);
  for (const [x, value] of points) if (value !== null) plot.dot(x, value, colour, 1.3);
}
