// The range-Doppler maps and their one colour scale.
import { INK, Plot, ticks } from "./plot.js";

// Lightness rises all the way, so the order of levels survives colour blindness and grey print.
const STOPS = [[6, 9, 20], [26, 30, 84], [86, 42, 132], [164, 56, 122], [230, 98, 78], [252, 176, 76], [253, 246, 196]];
const COLOURS = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 255) * (STOPS.length - 1), n = Math.min(Math.floor(place), STOPS.length - 2);
  return STOPS[n].map((part, k) => Math.round(part + (STOPS[n + 1][k] - part) * (place - n)));
});

const LOW_DB = -5, LEAST_TOP_DB = 30, NOT_SEARCHED = [44, 50, 58];

const scaleTop = (peakDb) => Math.max(LEAST_TOP_DB, 5 * Math.ceil(peakDb / 5));

/**
 * Return the dB range of both maps. It rises at once and falls only when far too high, so that it holds still.
 * A file's maps bring their own peak, because their colours must not depend on what was shown before.
 */
export function sharedScale(maps, previous) {
  if ("peak_db" in maps) return [LOW_DB, scaleTop(maps.peak_db)];
  let peak = 0;
  for (const levels of [maps.before, maps.after].map(atob)) {
    for (let at = 0; at < levels.length; at++) peak = Math.max(peak, levels.charCodeAt(at));
  }
  const top = scaleTop(maps.floor_db + peak * maps.step_db);
  return previous && top <= previous[1] && top >= previous[1] - 10 ? previous : [LOW_DB, top];
}

function palette({ floor_db, step_db, level_db: [low, high] }) {
  return COLOURS.map((_, level) => {
    const part = Math.min(1, Math.max(0, (floor_db + level * step_db - low) / (high - low)));
    return level ? COLOURS[Math.round(255 * part)] : NOT_SEARCHED;
  });
}

/** Paint (Doppler, range) levels. Where cells outnumber pixels keep the strongest, or movers would vanish. */
function picture(levels, rows, columns, colours, plot) {
  const width = Math.max(1, Math.min(columns, Math.floor(plot.width * devicePixelRatio)));
  const height = Math.max(1, Math.min(rows, Math.floor(plot.height * devicePixelRatio)));
  const peaks = new Uint8Array(width * height);
  for (let row = 0; row < rows; row++) {
    const start = (height - 1 - Math.floor(((row + 0.5) * height) / rows)) * width;
    for (let column = 0; column < columns; column++) {
      const at = start + Math.floor(((column + 0.5) * width) / columns);
      peaks[at] = Math.max(peaks[at], levels.charCodeAt(row * columns + column));
    }
  }
  const image = new ImageData(width, height);
  image.data.fill(255);
  peaks.forEach((level, at) => image.data.set(colours[level], 4 * at));
  const sheet = new OffscreenCanvas(width, height);
  sheet.getContext("2d").putImageData(image, 0, 0);
  return sheet;
}

export function drawMap(canvas, maps, side, chosen, absent) {
  const plot = new Plot(canvas, { left: 54 });
  if (!maps) return plot.message(absent);
  const metres = maps.range_m[1] < 1000 ? 1 : 1000;
  plot.axes({
    x: maps.range_m.map((edge) => edge / metres), y: maps.doppler_hz,
    xLabel: `Range (${metres === 1 ? "m" : "km"})`, yLabel: "Doppler (Hz)",
  });
  plot.pen.imageSmoothingEnabled = false;
  const sheet = picture(atob(maps[side]), ...maps.shape, palette(maps), plot);
  plot.pen.drawImage(sheet, plot.left, plot.top, plot.width, plot.height);
  const [low, high] = maps.doppler_hz, span = high - low;
  for (const detection of maps.scan?.detections ?? []) {
    const doppler = low + ((((detection.doppler_hz - low) % span) + span) % span);
    const colour = side === "after" ? INK.green : "#ffffff90";
    plot.ring(detection.range_m / metres, doppler, colour, { detection, scan: maps.scan }, chosen(detection));
  }
}

export function drawScale(canvas, maps) {
  const plot = new Plot(canvas, { left: 2, right: canvas.clientWidth - 12 });
  if (!maps) return;
  Object.assign(plot, { x: [0, 1], y: maps.level_db });
  const shade = plot.pen.createLinearGradient(0, plot.top + plot.height, 0, plot.top);
  STOPS.forEach((stop, n) => shade.addColorStop(n / (STOPS.length - 1), `rgb(${stop})`));
  plot.pen.fillStyle = shade;
  plot.pen.fillRect(plot.left, plot.top, plot.width, plot.height);
  for (const [value, label] of ticks(plot.y, plot.height / 45)) plot.text(label, 16, plot.px(0, value)[1], "left");
  plot.text("dB over", 0, plot.top + plot.height + 13, "left");
  plot.text("noise", 0, plot.top + plot.height + 26, "left");
}
