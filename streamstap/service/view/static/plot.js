// Axes, lines and marks on a canvas. Coordinates are in the axes' own units unless named px.

export const INK = {
  text: "#e6edf5", dim: "#93a4b8", grid: "#222e3d", field: "#0d141c",
  blue: "#5cc8ff", amber: "#ffb454", green: "#5fdba0", red: "#ff7b7b",
};
const FONT = "11px system-ui, sans-serif";
const REACH_PX = 18; // a fingertip's error

export function number(value, digits = 0, unit = "") {
  if (!Number.isFinite(value)) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  const key = String(digits);
  FORMATS[key] ??= new Intl.NumberFormat("en-US", options);
  return FORMATS[key].format(value).replace("-", "−") + (unit && ` ${unit}`);
}
const FORMATS = {};

/** Return the least and greatest finite value, at least `span` apart, with a `margin` fraction either side. */
export function extent(values, span, margin = 0) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, span];
  const half = Math.max(high - low, span) * (0.5 + margin);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** Return about `count` round values with their labels. */
export function ticks([low, high], count, least = 0) {
  const rough = Math.max((high - low) / Math.max(count, 1), least);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.8);
  const digits = Math.min(9, Math.max(0, -Math.floor(Math.log10(step) + 1e-9)));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high + step * 1e-6 && found.length < 40; n++) {
    found.push([n * step, number(n * step, digits)]);
  }
  return found;
}

export class Plot {
  /** Clear `canvas` and match its pixels to the screen's. */
  constructor(canvas, { left = 50, right = 10, top = 6, bottom = 34 } = {}) {
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = Math.round(width * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.pen.font = FONT;
    Object.assign(this, { left, top, width: width - left - right, height: height - top - bottom });
    this.targets = [];
    canvas.plot = this;
  }

  px(x, y) {
    const [x0, x1] = this.x, [y0, y1] = this.y;
    return [this.left + ((x - x0) / (x1 - x0)) * this.width, this.top + ((y1 - y) / (y1 - y0)) * this.height];
  }

  text(words, xPx, yPx, align = "center", colour = INK.dim) {
    Object.assign(this.pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    this.pen.fillText(words, xPx, yPx);
  }

  /** Draw the axes, and clip whatever follows to them. */
  axes({ x, y, xLabel = "", yLabel = "", xTicks = true, xStep = 0 }) {
    const { pen, left, top, width, height } = Object.assign(this, { x, y });
    pen.fillStyle = INK.field;
    pen.fillRect(left, top, width, height);
    for (const [value, label] of ticks(x, width / 62, xStep)) {
      const at = Math.round(this.px(value, 0)[0]);
      pen.fillStyle = INK.grid;
      pen.fillRect(at, top, 1, height + 3);
      if (xTicks) this.text(label, at, top + height + 11);
    }
    for (const [value, label] of ticks(y, Math.max(2, height / 42))) {
      const at = Math.round(this.px(0, value)[1]);
      pen.fillStyle = INK.grid;
      pen.fillRect(left - 3, at, width + 3, 1);
      this.text(label, left - 6, at, "right");
    }
    this.text(xLabel, left + width / 2, top + height + 26);
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.text(yLabel, -top - height / 2, 6);
    pen.restore();
    pen.beginPath();
    pen.rect(left, top, width, height);
    pen.clip();
    return this;
  }

  message(words) {
    this.pen.fillStyle = INK.field;
    this.pen.fillRect(this.left, this.top, this.width, this.height);
    this.text(words, this.left + this.width / 2, this.top + this.height / 2);
  }

  /** Join points, leaving a gap at each null. */
  line(points, colour, widthPx = 1.5) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: colour, lineWidth: widthPx, lineJoin: "round", lineCap: "round" });
    pen.beginPath();
    let down = false;
    for (const [x, y] of points) {
      if (y !== null) {
        if (!down) pen.moveTo(...this.px(x, y));
        pen.lineTo(...this.px(x, y));
      }
      down = y !== null;
    }
    pen.stroke();
  }

  dot(x, y, colour, radiusPx) {
    this.pen.fillStyle = colour;
    this.pen.beginPath();
    this.pen.arc(...this.px(x, y), radiusPx, 0, 2 * Math.PI);
    this.pen.fill();
  }

  /** Ring a point, on any background, and let a click find `target` there. */
  ring(x, y, colour, target, chosen) {
    const at = this.px(x, y);
    for (const [strokeStyle, lineWidth] of [["#000a", 3.5], [chosen ? INK.text : colour, chosen ? 2.5 : 1.4]]) {
      Object.assign(this.pen, { strokeStyle, lineWidth });
      this.pen.beginPath();
      this.pen.arc(...at, chosen ? 11 : 7, 0, 2 * Math.PI);
      this.pen.stroke();
    }
    this.targets.push({ at, target });
  }

  nearest(xPx, yPx) {
    let best = null, reach = REACH_PX;
    for (const { at, target } of this.targets) {
      const distance = Math.hypot(at[0] - xPx, at[1] - yPx);
      if (distance < reach) [best, reach] = [target, distance];
    }
    return best;
  }
}
