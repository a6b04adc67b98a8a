// The parts of the page that are text: figures, warnings, microphones, events and rooms.

import { byId, element, listOf, nameOf, setText, textOf } from "./common.js";

const MAX_EVENTS = 100;
const EVENT_WORDS = new Map([
  ["speaker_joined", (event) => `Speaker ${event.speaker} joined`],
  ["speaker_left", (event) => `Speaker ${event.speaker} left`],
  ["speaker_merged", (event) => `Speaker ${event.speaker} was speaker ${textOf(event.into)} all along`],
  ["speaker_named", (event) => `Speaker ${event.speaker} is ${nameOf(event) ?? "no longer named"}`],
  ["channel_fault", (event) => `Channel ${textOf(event.channel)} is left out`],
  ["channel_back", (event) => `Channel ${textOf(event.channel)} is back`],
  ["device_lost", () => "The input was lost"],
  ["device_back", () => "The input is back"],
  ["gap", () => "Audio was lost"],
  ["worker_restarted", () => "The analysis was restarted"],
  ["warning", () => "Warning"],
  ["end", () => "The stream ended"],
]);

function showFigure(id, value, format) {
  setText(byId(id), Number.isFinite(value) ? format(value) : "–");
}

/** Leaves an unchanged list alone, as `setText` does. Each item is a class and a text. */
function showList(id, items) {
  const list = byId(id);
  const shown = [...list.children].map((item) => [item.className, item.textContent]);
  if (JSON.stringify(shown) !== JSON.stringify(items)) {
    list.replaceChildren(...items.map(([className, text]) => element("li", className, text)));
  }
}

/** Give it an empty status when there is no recent one. Nothing is known of microphones that hear nothing. */
export function showStatus(status, isHearing) {
  showFigure("delay", status.delay_ms, (ms) => `${ms.toFixed(1)} ms`);
  showFigure("floor", status.algorithmic_latency_ms, (ms) => `${+ms.toFixed(1)} ms`);
  showFigure("load", status.load, (share) => `${Math.round(100 * share)}%`);
  showFigure("lost", status.lost_samples, (count) => (count ? `${(count / Number(textOf(status.rate))).toFixed(2)} s` : "none"));

  const channels = listOf(status.channels);
  const faulty = channels.filter(({ fault }) => fault);
  showList("warnings", [
    ...faulty.map(({ channel, fault }) => ["fault", `Channel ${textOf(channel)} is left out: ${textOf(fault)}`]),
    ...listOf(status.warnings).map((warning) => ["", textOf(warning)]),
  ]);
  showList("channels", channels.map(({ channel, fault }) => {
    if (fault) return ["fault", `${textOf(channel)}: ${textOf(fault)}`];
    return [channel === status.reference ? "reference" : "", textOf(channel)];
  }));
  byId("channels").classList.toggle("unknown", !isHearing);
  const share = isHearing && channels.length ? `${channels.length - faulty.length} of ${channels.length}` : "";
  setText(byId("health"), share ? `${share} healthy, reference ${textOf(status.reference)}` : "Not known now");
  setText(byId("mics"), share || "–");
  byId("mics").classList.toggle("bad", Boolean(share && faulty.length));
}

export function showCount({ nPresent, nAbsent }, isHearing) {
  const present = nPresent ? `${nPresent} ${nPresent === 1 ? "person" : "people"}` : "Nobody";
  setText(byId("count"), isHearing ? present + (nAbsent ? `, ${nAbsent} more earlier` : "") : "");
}

export function showEvent(event) {
  if (["speech_started", "speech_ended"].includes(event.type)) return; // the timeline shows these
  const words = EVENT_WORDS.get(event.type)?.(event) ?? event.type;
  const time = element("time", "", new Date().toLocaleTimeString([], { hourCycle: "h23" }));
  const log = byId("events");
  log.prepend(element("li", "", time, event.detail ? `${words}: ${textOf(event.detail)}` : words));
  log.children[MAX_EVENTS]?.remove();
}

export function clearEvents() {
  byId("events").replaceChildren();
}

/** `room` is the one on view, if any, and `rooms` are those that are running. */
export function showRooms(room, rooms) {
  const menu = byId("rooms");
  const names = room ? [...new Set([room, ...rooms])].sort() : [];
  if (names.join() !== [...menu.options].map((option) => option.value).join()) {
    menu.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  if (room && menu.value !== room) menu.value = room;
  menu.hidden = !room;
  document.title = room ? `${room} · streamsep` : "streamsep";
}

/** `offered` is another room to show in place of one that is gone. */
export function showState(trouble, offered) {
  setText(byId("state"), trouble || "Live");
  byId("state").classList.toggle("live", !trouble);
  setText(byId("offer"), offered ? `Show ${offered}` : "");
  Object.assign(byId("offer"), { hidden: !offered, value: offered ?? "" });
}
