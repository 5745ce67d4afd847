// What the page says of its source. A condition is [state, label], and then any notice's title and text.
import { number } from "./plot.js";

export const SERVER_GONE = ["server-gone", "Disconnected", "The view server does not answer.", "Start streamstap view again, and this page will reconnect by itself."];

export function nodeCondition({ node: { link, endpoint, refusal }, stream }, wanted, paused) {
  if (refusal) return ["refused", "Refused", "The node turns this viewer away.", `${endpoint} ${refusal}.`];
  if (link === "lost") {
    return ["node-gone", "Disconnected", "The node has gone.", `Nothing answers at ${endpoint}. The picture will resume when it is back.`];
  }
  if (paused) return ["paused", "Paused"];
  if (link === "waiting") {
    return ["waiting", "Waiting", "Waiting for a node", `Nothing has answered at ${endpoint} yet. Start streamstap node, or give its output to streamstap view with --input.`];
  }
  if (!stream) {
    const which = wanted === null ? "no report has come yet" : `it has not reported on the stream “${wanted}”`;
    return ["no-data", "Waiting", "Waiting for pulses", `The node at ${endpoint} is up, but ${which}. Feed it from a radar, streamstap replay or streamstap simulate.`];
  }
  if (stream.quiet) {
    return ["quiet", "No data", "This stream has gone quiet.", `The node is up, but its last report came ${number(stream.age_s)} s ago.`];
  }
  return ["live", "Live"];
}

export function fileCondition({ file, stream, malformed, ignored }, player) {
  if (file.stage === "kernels") {
    return ["waiting", "Starting", "Loading or compiling the kernels", `Compiling takes about a minute, once after an install. ${file.name} will then play.`];
  }
  if (!stream) return ["waiting", "Reading", `Reading ${file.name}`, "The page will show the stream's first CPI when that has been read."];
  const state = player.playing ? ["live", "Playing"] : ["paused", player.ended ? "End" : "Paused"];
  const losses = [
    file.failure && `Reading stopped after ${number(100 * file.share_read)}%: ${file.failure}.`,
    malformed && `Lines that are not a whole report: ${number(malformed)}.`,
    ignored && `Reports of further streams: ${number(ignored)}. Choose one with --stream.`,
  ].filter(Boolean);
  return losses.length ? [...state, "Part of the file is not shown.", losses.join(" ")] : state;
}

export function readingNote(file) {
  return file?.stage === "reading" ? `Reading the file: ${number(Math.floor(100 * file.share_read))}%` : "";
}

export function footnotes({ file, place, node, tracker, malformed, ignored }) {
  if (file) {
    const where = place ? [`run ${place.run}`, `first pulse ${place.first_pulse}`] : [];
    return [file.name, ...where, "Space plays and pauses, ← and → step (10 with Shift), Home and End jump"];
  }
  const notes = [`Node ${node.endpoint}`, "read-only"];
  if (tracker) notes.push(`tracker ${tracker.endpoint} ${tracker.refusal ?? tracker.link}`);
  if (malformed) notes.push(`${number(malformed)} unreadable messages`);
  if (ignored) notes.push(`${number(ignored)} messages of further streams not shown`);
  return notes;
}

/** Say why there are no maps. */
export function noMaps(file, scan) {
  if (!file) return "Waiting for the node's next map";
  if (scan.status === "skipped") return `This CPI was skipped${scan.reason ? `: ${scan.reason}` : ""}`;
  return file.dropped_maps ? "The temporary file had no room for this map" : "This CPI has no map";
}
