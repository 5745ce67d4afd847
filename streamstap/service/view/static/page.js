// Asks the view server for its state a few times a second, and draws it.
import { drawHistory, drawSpectra, drawTerms } from "./charts.js";
import { SERVER_GONE, fileCondition, footnotes, noMaps, nodeCondition, readingNote } from "./conditions.js";
import { clock, position, showDetails, showRows } from "./details.js";
import { drawGround, drawRangeHistory } from "./ground.js";
import { drawMap, drawScale, sharedScale } from "./maps.js";
import { Player, isReading } from "./player.js";
import { INK, number } from "./plot.js";

const POLL_MS = 250, RETRY_MS = 1000, PATIENCE_MS = 5000;
const CHARTS = {
  "latency-chart": { field: "latency_ms", title: "Worst latency (ms)", colour: INK.blue, span: 1, fromZero: true },
  "cancellation-chart": { field: "cancellation_db", title: "Mean cancellation (dB)", colour: INK.green, span: 4 },
  "drops-chart": { field: "dropped_percent", title: "Pulses dropped (%)", colour: INK.amber, span: 10, fromZero: true, last: true },
};
const $ = (id) => document.getElementById(id);
const say = (id, text) => { if ($(id).textContent !== text) $(id).textContent = text; };

let wanted = new URLSearchParams(location.search).get("stream");
let latest = null; // the server's last answer
let reachable = true;
let stream = null, maps = null, placeTag; // what is drawn, which a pause holds
let paused = false, pausedByChoice = false, choice = null;
let moves = 0; // how often the user has moved in a file, so that an answer to an older query is known
let wake = () => {}; // ends the wait for the next poll
let remembered = location.search, rememberTimer;
const player = new Player(() => {
  moves += 1;
  if (choice) choose(null);
  player.show();
  wake();
});

function condition() {
  if (!reachable) return SERVER_GONE;
  if (!latest) return ["waiting", "Waiting", "Loading", ""];
  return latest.file ? fileCondition(latest, player) : nodeCondition(latest, wanted, paused);
}

function showCondition() {
  const [state, label, title = "", text = ""] = condition();
  document.body.dataset.state = state;
  document.body.classList.toggle("empty", !stream);
  document.body.classList.toggle("stale", latest?.file ? !reachable : Boolean(title) && !paused);
  document.body.classList.toggle("reports-only", latest?.file?.has_maps === false);
  $("notice").hidden = !title;
  say("state", label);
  say("notice-title", title);
  say("notice-text", text);
  say("pause", paused ? "Resume" : "Pause");
  $("pause").disabled = !stream;
  $("pause").hidden = Boolean(latest?.file);
  say("reading", reachable ? readingNote(latest?.file) : "");
  document.title = latest?.file ? `${latest.file.name} · streamstap` : "streamstap";
  player.show();
  if (!latest) return;
  const names = [...new Set([...latest.streams, ...(wanted === null ? [] : [wanted])])];
  fill($("stream"), names.map((name) => [name || "(no name)", name]), wanted);
  say("footer", footnotes(latest).join(" · "));
}

/** Touch a picker only when its entries change, because that closes it in the user's hand. */
function fill(picker, entries, value) {
  const key = JSON.stringify(entries);
  if (picker.filledWith === key) return;
  picker.filledWith = key;
  picker.replaceChildren(...entries.map(([text, name]) => new Option(text, name, false, name === value)));
  picker.disabled = !entries.length;
}

function showFigures() {
  const { scan, radar } = stream;
  say("radar", `${number(radar.carrier_hz / 1e9, 2, "GHz")} · PRF ${number(radar.prf_hz, 0, "Hz")} · ${clock(scan.time_ms)}`);
  say("count", scan.status === "skipped" ? "–" : number(scan.found));
  say("tracks", latest.tracker || latest.file ? number(stream.tracks.length) : "–");
  say("cancellation", number(stream.clutter?.cancellation_db, 1, "dB"));
  say("loss", number(stream.sensitivity?.loss_db, 1, "dB"));
  say("slowest", number(stream.sensitivity?.min_velocity_mps, 1, "m/s"));
  $("loss").classList.toggle("bad", stream.warnings.length > 0);
  say("latency-title", latest.file ? "Latency" : "Node latency");
  say("latency", number(stream.latency_ms, 1, "ms"));
  say("reports", number(stream.reports));
  say("dropped", number(stream.dropped_pulses));
  $("dropped").classList.toggle("bad", stream.dropped_pulses > 0);
}

function showList() {
  const { scan } = stream;
  $("table").hidden = Boolean(choice);
  $("azimuth-heading").hidden = !stream.from_radar;
  $("details").hidden = $("back").hidden = !choice;
  say("list-title", choice ? (choice.track ? "Track" : "Detection") : "Detections");
  let note = scan.found ? "click one for details" : "none in this CPI";
  if (scan.found > scan.detections.length) note = `the strongest ${scan.detections.length} of ${number(scan.found)}`;
  if (scan.status !== "ok") note = `CPI ${scan.status}${scan.reason ? `: ${scan.reason}` : ""}`;
  say("list-note", choice ? "" : note);
  if (choice) showDetails($("details"), choice, stream);
  else showRows($("rows"), stream);
}

function draw() {
  showCondition();
  say("warnings", stream?.warnings.join("\n") ?? "");
  $("warnings").hidden = !stream?.warnings.length;
  if (!stream) return say("radar", "");
  const picked = choice?.detection;
  const chosen = (item) => item === choice?.track || (Boolean(picked) && ["range_m", "doppler_hz", "azimuth_rad"].every((key) => item[key] === picked[key]));
  showFigures();
  showList();
  for (const side of ["before", "after"]) drawMap($(side), maps, side, chosen, noMaps(latest.file, stream.scan));
  drawScale($("scale"), maps);
  const { equalized, repaired_pulses: repaired, narrowband_modes: modes } = stream.conditioning ?? {};
  const steps = [equalized && "equalized", repaired && `${repaired} pulses repaired`, modes && "narrowband removed"];
  say("map-time", [maps && clock(maps.time_ms), ...steps].filter(Boolean).join(" · "));
  const missing = stream.has_platform ? "no ground positions yet" : "no platform, so no ground positions";
  const placed = stream.origin_deg || stream.from_radar;
  const origin = stream.origin_deg ? position(...stream.origin_deg) : "the radar";
  say("ground-title", stream.origin_deg ? "Ground" : placed ? "Plan view" : "Range over time");
  say("ground-note", placed ? `from ${origin}` : missing);
  $("track-key").hidden = !(latest.tracker || latest.file) || !placed;
  (placed ? drawGround : drawRangeHistory)($("ground"), stream, chosen);
  const digits = stream.range_digits - 1;
  const regions = maps?.regions.map(({ range_m: [near, far] }, n) => [`${number(near, digits)}–${number(far, digits, "m")}`, String(n)]);
  if (regions) fill($("region"), regions, $("region").value);
  $("region").hidden = !regions?.length;
  const region = maps?.regions[Number($("region").value)];
  say("ranks", region ? `cancels ${number(region.cancellation_db, 1, "dB")}` : "");
  const absent = latest.file ? "No factors" : "Waiting";
  for (const kind of ["spatial", "temporal"]) drawSpectra($(kind), maps?.regions, kind, Number($("region").value), absent);
  drawTerms($("terms"), region, maps?.doppler_hz, absent);
  for (const [id, chart] of Object.entries(CHARTS)) drawHistory($(id), stream.history, chart);
}

async function refresh() {
  const asked = wanted, watching = !paused, query = new URLSearchParams();
  if (asked !== null) query.set("stream", asked);
  if (watching) query.set("maps", maps?.tag ?? "");
  if (!latest?.node) player.ask(query);
  const before = reachable, movesBefore = moves, wasPlaying = player.playing;
  let answer = null;
  try {
    const reply = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!reply.ok) throw new Error(reply.statusText);
    answer = await reply.json();
    reachable = true;
  } catch {
    reachable = false;
  }
  if (answer?.file) {
    // A slider that is being dragged shows each answer, but a pause must hold the CPI that was on the screen.
    if (moves !== movesBefore && (wasPlaying || asked !== wanted)) return;
    paused = pausedByChoice = false;
  }
  if (answer) player.take((latest = answer), query, moves === movesBefore);
  if (!reachable || paused || !watching || asked !== wanted) return before === reachable ? showCondition() : draw();
  wanted = latest.stream?.name ?? wanted;
  if (latest.place && moves === movesBefore) remember();
  // Drawing the same CPI again would undo a selection of text.
  if (latest.place && latest.place.tag === placeTag && !latest.maps) return showCondition();
  if (placeTag) choice = null;
  [stream, placeTag] = [latest.stream, latest.place?.tag];
  if (latest.maps) latest.maps.level_db = sharedScale(latest.maps, maps?.level_db);
  if (latest.maps || !latest.has_maps) maps = latest.maps;
  draw();
}

/** Keep the stream and a paused file's CPI in the address. */
function remember() {
  const query = new URLSearchParams(latest.file && latest.streams.length < 2 ? {} : { stream: wanted });
  if (player.linkedCpi) query.set("cpi", player.linkedCpi);
  const search = query.size ? `?${query}` : "";
  if (search === remembered) return;
  remembered = search;
  // Browsers limit how often the address may change.
  clearTimeout(rememberTimer);
  rememberTimer = setTimeout(() => history.replaceState(null, "", search || location.pathname), POLL_MS);
}

function waitMs() {
  if (!reachable) return RETRY_MS;
  if (!latest?.file || document.hidden) return POLL_MS;
  return player.waitMs() ?? (isReading(latest.file) ? POLL_MS : RETRY_MS);
}

async function poll() {
  const movesBefore = moves;
  wake = () => {};
  try {
    // A hidden tab asks for nothing, so that the node can stop making maps.
    if (!document.hidden) await refresh();
  } finally {
    const timer = setTimeout(poll, moves === movesBefore ? waitMs() : 0);
    wake = () => {
      clearTimeout(timer);
      poll();
    };
  }
}

/** A detection lasts one CPI, so choosing one holds the picture until its details are closed. */
function choose(target) {
  if (target && latest.file) player.pause();
  else if (target && !paused) paused = pausedByChoice = true;
  if (!target && pausedByChoice) paused = pausedByChoice = false;
  choice = target;
  draw();
  if (target) $("list").scrollIntoView({ block: "nearest", behavior: "smooth" });
}

$("pause").onclick = () => {
  [paused, pausedByChoice] = [!paused, false];
  choose(null);
};
$("back").onclick = () => choose(null);
$("region").onchange = draw;
$("stream").onchange = () => {
  wanted = $("stream").value;
  maps = null;
  paused = false;
  player.rewind();
  moves += 1;
  remember();
  choose(null);
  if (latest.file) $("stream").blur(); // or it would keep the arrow keys
  wake();
};
$("rows").onclick = (event) => choose(event.target.closest("tr")?.target ?? null);
$("rows").onkeydown = (event) => { if (event.key === "Enter") choose(event.target.target); };
for (const canvas of ["before", "after", "ground"].map($)) {
  const under = (event) => canvas.plot?.nearest(event.offsetX, event.offsetY) ?? null;
  canvas.onclick = (event) => choose(under(event));
  canvas.onmousemove = (event) => { canvas.style.cursor = under(event) ? "pointer" : ""; };
}
addEventListener("keydown", (event) => { if (event.key === "Escape") choose(null); });
new ResizeObserver(draw).observe(document.querySelector("main"));
poll();
