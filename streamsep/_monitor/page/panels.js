// The parts of the page that are text: figures, warnings, microphones, events and rooms.

import { byId, element, listOf, setText, textOf } from "./common.js";

const MAX_EVENTS = 100;
const EVENT_WORDS = new Map([
  ["speaker_joined", (event) => `Speaker ${event.speaker} joined`],
  ["speaker_left", (event) => `Speaker ${event.speaker} left`],
  ["speaker_merged", (event) => `Speaker ${event.speaker} was speaker ${textOf(event.into)} all along`],
  ["channel_fault", (event) => `Channel ${textOf(event.channel)} is left out`],
  ["channel_back", (event) => `Channel ${textOf(event.channel)} is back`],
  ["device_lost", () => "The input was lost"],
  ["device_back", () => "The input is back"],
  ["gap", () => "Audio was lost"],
  ["worker_restarted", () => "The analysis was restarted"],
  ["end", () => "The stream ended"],
]);

function showFigure(id, value, format) {
  setText(byId(id), Number.isFinite(value) ? format(value) : "–");
}

export function showStatus(status) {
  showFigure("delay", status.delay_ms, (ms) => `${ms.toFixed(1)} ms`);
  showFigure("floor", status.algorithmic_latency_ms, (ms) => `${+ms.toFixed(1)} ms`);
  showFigure("load", status.load, (share) => `${Math.round(100 * share)}%`);
  showFigure("lost", status.lost_samples, (count) => (count ? `${(count / Number(textOf(status.rate))).toFixed(2)} s` : "none"));
  byId("warnings").replaceChildren(...listOf(status.warnings).map((warning) => element("li", "", textOf(warning))));

  const channels = listOf(status.channels);
  const chips = channels.map(({ channel, fault }) => {
    if (fault) return element("li", "fault", `${textOf(channel)}: ${textOf(fault)}`);
    return element("li", channel === status.reference ? "reference" : "", textOf(channel));
  });
  byId("channels").replaceChildren(...chips);
  const nHealthy = channels.filter(({ fault }) => !fault).length;
  const health = `${nHealthy} of ${channels.length} healthy, reference ${textOf(status.reference)}`;
  setText(byId("health"), channels.length ? health : "");
}

export function showEvent(event) {
  if (["speech_started", "speech_ended"].includes(event.type)) return; // the timeline shows these
  const words = EVENT_WORDS.get(event.type)?.(event) ?? event.type;
  const time = element("time", "", new Date().toLocaleTimeString([], { hourCycle: "h23" }));
  const log = byId("events");
  log.prepend(element("li", "", time, event.detail ? `${words}: ${textOf(event.detail)}` : words));
  log.children[MAX_EVENTS]?.remove();
}

export function showRooms(room, rooms) {
  const menu = byId("rooms");
  const names = [...new Set([room, ...rooms])].sort();
  if (names.join() !== [...menu.options].map((option) => option.value).join()) {
    menu.replaceChildren(...names.map((name) => new Option(name, name, false, name === room)));
  }
  menu.hidden = false;
  document.title = `${room} · streamsep`;
}

export function showState(trouble) {
  setText(byId("state"), trouble || "Live");
  byId("state").classList.toggle("live", !trouble);
}
