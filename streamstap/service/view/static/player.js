// This tab's place in a file, and the controls that move it. The server keeps no place for anyone.
import { element } from "./details.js";
import { INK, Plot, number } from "./plot.js";

const LEAST_FRAME_MS = 50, LONGEST_FRAME_MS = 1000, LEAST_PERIOD_S = 1e-4;
const THUMB_PX = 12; // as in page.css
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const bracketed = (text) => text && ` (${text})`;
// Each mark's colour, its top and height on the slider in px, and its words. Later ones are drawn on top.
const MARKS = {
  warning: [INK.amber, 0, 7, ({ cause, count }) => `${cause}: ${counted(count, "CPI")}`],
  partial: [INK.dim, 23, 7, ({ cause, count }) => `${counted(count, "CPI")} partly searched${bracketed(cause)}`],
  missing: [INK.red, 23, 7, ({ count }) => `${counted(count, "gap")} with no report`],
  skipped: [INK.red, 23, 7, ({ cause, count }) => `${counted(count, "pulse")} skipped${bracketed(cause)}`],
  run: [INK.text, 0, 30, ({ count }) => counted(count, "new run")],
};
const $ = (id) => document.getElementById(id);

export const isReading = (file) => ["kernels", "reading"].includes(file.stage);

function drawMarks(canvas, { cpis, extent_cpis: extent, cells, cell_cpis: cellCpis, marks }) {
  const { pen, left, width } = new Plot(canvas, { left: THUMB_PX / 2, right: THUMB_PX / 2 });
  const edge = (cpi) => left + width * Math.min(1, Math.max(0, (cpi - 0.5) / Math.max(extent - 1, 0.5)));
  const bar = (colour, first, stop, top, height) => {
    pen.fillStyle = colour;
    pen.fillRect(Math.floor(edge(first)), top, Math.max(2, Math.ceil(edge(stop)) - Math.floor(edge(first))), height);
  };
  bar(INK.grid, 0, extent, 12, 6);
  bar("#4a6482", 0, cpis, 12, 6);
  const bits = Array.from(atob(cells), (cell) => cell.charCodeAt(0));
  for (const [mark, [colour, top, height]] of Object.entries(MARKS)) {
    const before = ["run", "missing"].includes(mark); // these lie between two CPIs
    bits.forEach((cell, n) => {
      const first = n * cellCpis, stop = before ? first : Math.min(first + cellCpis, cpis);
      if (cell & (1 << marks.indexOf(mark))) bar(colour, first, stop, top, height);
    });
  }
}

/** Buttons are reused, as the rows of detections are, so that a click is not lost while the counts grow. */
function showEvents(list, events) {
  while (list.children.length > events.length) list.lastChild.remove();
  events.forEach((event, n) => {
    const button = list.children[n] ?? list.appendChild(element("button"));
    const [colour, , , words] = MARKS[event.mark];
    Object.assign(button, { value: n, title: "Go to where this next starts" }).style.color = colour;
    if (button.textContent !== words(event)) button.textContent = words(event);
  });
  list.hidden = !events.length;
}

export class Player {
  #answer = null; // the server's last one that had a CPI
  #position; // in CPIs; the fraction is how long the present one has been shown
  #tickMs = null;
  #event = null;
  #moved;

  /** `moved` is called whenever the user changes the place, or starts or stops the playing. */
  constructor(moved) {
    const linked = Number.parseInt(new URLSearchParams(location.search).get("cpi"), 10);
    this.playing = !(linked > 0);
    this.#position = this.playing ? 0 : Math.min(linked, 1e15) - 1;
    this.#moved = moved;
    $("step-back").onclick = () => this.#step(-1);
    $("step-on").onclick = () => this.#step(1);
    $("play").onclick = () => this.#toggle();
    $("slider").oninput = () => this.#seek(Number($("slider").value));
    $("speed").onchange = () => $("speed").blur(); // or it would keep the arrow keys
    $("events").onclick = ({ target }) => {
      if (!target.matches("button")) return;
      this.#event = target.value;
      this.#seek(this.#cpi);
    };
    addEventListener("keydown", (event) => this.#press(event));
  }

  get #cpi() { return Math.floor(this.#position); }
  get #last() { return this.#answer.timeline.cpis - 1; }
  /** Playing stops short of the pulses left over after the last whole CPI, so that it ends on a picture. */
  get #end() { return this.#answer.timeline.last_whole_cpi; }
  get #cpisPerMs() { return Number($("speed").value) / Math.max(this.#answer.place.period_s, LEAST_PERIOD_S) / 1000; }
  get ended() { return Boolean(this.#answer) && !isReading(this.#answer.file) && this.#cpi >= this.#end; }

  #press(event) {
    const { key, target } = event;
    if (!this.#answer || event.altKey || event.ctrlKey || event.metaKey || target.matches("select")) return;
    const stride = event.shiftKey ? 10 : 1;
    const action = {
      ArrowLeft: () => this.#step(-stride), ArrowRight: () => this.#step(stride),
      Home: () => this.#seek(0), End: () => this.#seek(this.#end),
      " ": () => this.#toggle(),
    }[key];
    if (!action) return;
    event.preventDefault();
    action();
  }

  #step(cpis) {
    this.#seek((this.playing ? this.#answer.place.cpi : Math.min(this.#cpi, this.#last)) + cpis);
  }

  #seek(cpi, playing = false) {
    [this.#position, this.playing, this.#tickMs] = [Math.max(0, Math.min(cpi, this.#last)), playing, null];
    this.#moved();
  }

  #toggle() {
    if (this.playing) this.pause();
    else this.#seek(this.ended ? 0 : this.#cpi, true);
  }

  /** Stop at the CPI on the screen, and not at one that has only been asked for. */
  pause() {
    if (this.playing && this.#answer) this.#seek(this.#answer.place.cpi);
  }

  rewind() {
    [this.#position, this.#tickMs] = [0, null];
  }

  /** Move on by the time that has passed, and add the place to a query. CPIs are passed over to keep pace. */
  ask(query) {
    const nowMs = performance.now();
    if (this.playing && this.#answer && this.#tickMs !== null) {
      const passedMs = Math.min(nowMs - this.#tickMs, LONGEST_FRAME_MS);
      this.#position = Math.min(this.#position + passedMs * this.#cpisPerMs, this.#end + (isReading(this.#answer.file) ? 1 : 0));
    }
    this.#tickMs = this.#answer && nowMs;
    query.set("cpi", this.#cpi);
    if (this.#event !== null) query.set("event", this.#event);
    this.#event = null;
  }

  /** Take the server's answer to `query`. `current` is false if the user has moved since. */
  take(answer, query, current) {
    this.#answer = answer.place ? answer : null;
    if (!this.#answer || !current) return;
    if (query.has("event")) this.#position = answer.place.cpi;
    if (this.ended) [this.#position, this.playing] = [Math.min(this.#cpi, this.#last), false];
  }

  /** Return the time until the next CPI is due, or null if none is. */
  waitMs() {
    if (!this.playing || !this.#answer || this.#cpi > this.#end) return null;
    const dueMs = (this.#cpi + 1 - this.#position) / this.#cpisPerMs - (performance.now() - (this.#tickMs ?? 0));
    return Math.min(Math.max(dueMs, LEAST_FRAME_MS), LONGEST_FRAME_MS / 2);
  }

  /** The CPI to put in the page's address, counted from 1, so that a reload or a link comes back to it. */
  get linkedCpi() { return this.#answer && !this.playing && !this.ended ? this.#cpi + 1 : null; }

  show() {
    $("player").hidden = !this.#answer;
    if (!this.#answer) return;
    const { file, timeline, place } = this.#answer, more = isReading(file) ? "+" : "";
    const time = `${number(place.elapsed_s, 2)} of ${number(timeline.length_s, 2)}${more}\u00a0s`;
    const label = this.playing ? "Pause" : "Play";
    if ($("play").textContent !== label) $("play").textContent = label;
    $("elapsed").textContent = time;
    $("cpi").textContent = `CPI ${number(place.cpi + 1)} of ${number(timeline.cpis)}${more}`;
    Object.assign($("slider"), { max: timeline.extent_cpis - 1, value: Math.min(this.#cpi, this.#last), ariaValueText: time });
    drawMarks($("marks"), timeline);
    showEvents($("events"), timeline.events);
  }
}
