// Connects to the feed, and hands what arrives to the panels.

import { byId, listOf } from "./common.js";
import { showEvent, showRooms, showState, showStatus } from "./panels.js";
import { Player } from "./player.js";
import { drawDirections, drawEigenvalues, drawSimplex } from "./plots.js";
import { Timeline } from "./timeline.js";

const RETRY_MS = 1000;
const SILENT_AFTER_MS = 3000; // a living service sends its status every second
const WAITING = "Waiting for the service";

const player = new Player();
const timeline = new Timeline(byId("lanes"), (name) => hear(name === heard ? "" : name));
let socket, silence, run;
let status = {};
let trouble = "";
let heard = "";
let isDrawDue = false;

function hear(name) {
  heard = name;
  player.stop();
  if (name) player.start();
  timeline.markHeard(name);
  if (socket.readyState === WebSocket.OPEN) socket.send(name);
}

function setTrouble(text) {
  clearTimeout(silence);
  trouble = text;
  showState(text);
  drawSoon();
}

function followRun(header) {
  if (header.run !== run) timeline.clear();
  run = header.run;
}

const handlers = {
  tick: (tick) => timeline.add(tick),
  rooms: ({ room, rooms }) => showRooms(room, rooms),
  status({ header }) {
    followRun(header);
    status = header;
    showStatus(status);
    setTrouble(status.input_lost ? "No input" : "");
    silence = setTimeout(setTrouble, SILENT_AFTER_MS, WAITING);
  },
  event({ header }) {
    followRun(header);
    showEvent(header);
    if (header.type === "end") setTrouble("Ended");
  },
  notice({ header }) {
    if (header.type === "restarted") timeline.clear();
    if (header.type === "refused") setTrouble(header.detail);
    else if (header.type !== "disconnected") showEvent({ type: header.detail });
    else if (trouble !== "Ended") setTrouble(WAITING);
  },
};

function receive({ data }) {
  if (data instanceof ArrayBuffer) return player.add(data);
  const message = JSON.parse(data);
  handlers[message.kind](message);
  if (heard && !timeline.has(heard)) hear("");
  drawSoon();
}

function drawSoon() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    const speakers = listOf(status.speakers);
    timeline.draw(speakers, !trouble);
    drawDirections(byId("directions"), speakers, (speaker) => !trouble && timeline.isTalking(speaker));
    drawSimplex(byId("simplex"), listOf(status.simplex));
    drawEigenvalues(byId("eigenvalues"), listOf(status.eigenvalues));
  });
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/feed${location.search}`);
  socket.binaryType = "arraybuffer";
  socket.onmessage = receive;
  socket.onopen = () => {
    setTrouble(WAITING);
    socket.send(heard);
  };
  socket.onclose = () => {
    setTrouble("Waiting for streamsep monitor");
    setTimeout(connect, RETRY_MS);
  };
}

byId("volume").addEventListener("input", ({ target }) => player.setVolume(target.valueAsNumber));
byId("rooms").addEventListener("change", ({ target }) => location.assign(`?${new URLSearchParams({ room: target.value })}`));
addEventListener("resize", drawSoon);
player.setVolume(byId("volume").valueAsNumber);
setTrouble(WAITING);
connect();
