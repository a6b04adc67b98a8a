// Connects to the feed, and hands what arrives to the panels.

import { byId, listOf } from "./common.js";
import { clearEvents, showCount, showEvent, showRooms, showState, showStatus } from "./panels.js";
import { Player } from "./player.js";
import { drawDirections, drawEigenvalues, drawSimplex } from "./plots.js";
import { Timeline } from "./timeline.js";

const RETRY_MS = 1000;
const SILENT_AFTER_MS = 3000; // a living service sends its status every second

const player = new Player();
const timeline = new Timeline(byId("lanes"), (name) => hear(name === heard ? "" : name));
let socket, retry, silence, run;
// Once a room is on view, the page asks for it by name, so that a reconnection cannot bring another.
let room = new URLSearchParams(location.search).get("room") || null;
let rooms = []; // those that are running
let status = {}; // the last one, which stays on the plots
let isCurrent = false; // whether that status is recent
let hasEnded = false;
let whyWaiting = "Connecting";
let refusal = "";
let heard = "";
let isDrawDue = false;

function hear(name) {
  heard = name;
  player.stop();
  if (name) player.start();
  timeline.markHeard(name);
  if (socket.readyState === WebSocket.OPEN) socket.send(name);
}

function outdate() {
  clearTimeout(silence);
  isCurrent = false;
  drawSoon();
}

function followRun(header) {
  if (header.run !== run) {
    timeline.clear();
    status = {};
  }
  run = header.run;
}

/** Nothing of one room may stay under another's name. */
function enter(name) {
  if (name === room) return;
  room = name;
  hasEnded = false;
  followRun({});
  clearEvents();
  hear("");
  outdate();
}

function choose(name) {
  enter(name);
  history.replaceState(null, "", `?${new URLSearchParams({ room })}`);
  whyWaiting = "Connecting";
  connect();
}

const handlers = {
  tick: (tick) => timeline.add(tick),
  rooms(news) {
    enter(news.room);
    ({ rooms, why_waiting: whyWaiting } = news);
  },
  status({ header }) {
    followRun(header);
    outdate();
    [status, isCurrent, hasEnded] = [header, true, false];
    silence = setTimeout(() => {
      outdate();
      describe();
    }, SILENT_AFTER_MS);
  },
  event({ header }) {
    followRun(header);
    showEvent(header);
    if (header.type === "speaker_named") {
      const speaker = listOf(status.speakers).find(({ id }) => id === header.speaker);
      if (speaker) speaker.name = header.name;
    } else if (header.type === "end") {
      hasEnded = true;
      outdate();
    }
  },
  notice({ header }) {
    if (header.type === "restarted") followRun({});
    if (header.type === "refused") refusal = header.detail;
    else if (header.type === "disconnected") outdate();
    else showEvent({ type: header.detail });
  },
};

function receive({ data }) {
  if (data instanceof ArrayBuffer) return player.add(data);
  const message = JSON.parse(data);
  handlers[message.kind](message);
  if (heard && !timeline.has(heard)) hear("");
  if (message.kind !== "tick") describe(); // a tab in the background draws nothing, but its title must be right
  drawSoon();
}

function whyDeaf() {
  if (!isCurrent) return refusal || (hasEnded ? `Ended. ${whyWaiting}` : whyWaiting);
  if (status.capture) return "This is a sender; show the service that separates it";
  if (status.input_lost || listOf(status.warning_codes).includes("no_input")) return "No input";
  return listOf(status.warning_codes).includes("digital_silence") ? "No sound" : "";
}

function describe() {
  const offered = isCurrent || rooms.includes(room) ? null : rooms[0];
  showState(whyDeaf() || (status.well === false ? "Unwell" : ""), offered);
  showRooms(room, rooms);
  showStatus(isCurrent ? status : {}, !whyDeaf());
}

function drawSoon() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    const [speakers, isHearing] = [listOf(status.speakers), !whyDeaf()];
    const present = speakers.filter((speaker) => !timeline.isLongQuiet(speaker));
    document.body.classList.toggle("stale", !isHearing);
    showCount(timeline.draw(speakers, isHearing), isHearing);
    drawDirections(byId("directions"), present, (speaker) => isHearing && timeline.isTalking(speaker));
    drawSimplex(byId("simplex"), listOf(status.simplex));
    drawEigenvalues(byId("eigenvalues"), listOf(status.eigenvalues));
  });
}

/** A browser does not tell why a WebSocket was refused, but a plain request gets the reason. */
async function whyClosed() {
  const answer = await fetch("feed", { signal: AbortSignal.timeout(RETRY_MS) }).catch(() => null);
  const reason = answer && !answer.ok ? await answer.text().catch(() => "") : "";
  return reason || `Waiting for streamsep monitor at ${location.host}`;
}

function connect() {
  clearTimeout(retry);
  if (socket) Object.assign(socket, { onopen: null, onmessage: null, onclose: null }).close();
  const own = new WebSocket(`ws://${location.host}/feed?${new URLSearchParams(room ? { room } : {})}`);
  socket = Object.assign(own, { binaryType: "arraybuffer", onmessage: receive });
  refusal = "";
  own.onopen = () => own.send(heard);
  own.onclose = async () => {
    const reason = await whyClosed();
    if (socket !== own) return;
    [whyWaiting, rooms, hasEnded] = [reason, [], false];
    outdate();
    describe();
    retry = setTimeout(connect, RETRY_MS);
  };
  describe();
}

byId("volume").addEventListener("input", ({ target }) => player.setVolume(target.valueAsNumber));
byId("rooms").addEventListener("change", ({ target }) => choose(target.value));
byId("offer").addEventListener("click", ({ target }) => {
  choose(target.value);
  byId("rooms").focus(); // the button is about to vanish
});
addEventListener("resize", drawSoon);
player.setVolume(byId("volume").valueAsNumber);
connect();
drawSoon();
