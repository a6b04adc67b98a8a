// One scrolling row per stream. Each row is the button that plays it.

import { LINE, colourOf, element, nameOf, setText, surface } from "./common.js";

const SPAN_S = 30;
const GRID_S = 5;
const LEAST_PEAK_DB = -45; // rows scale to the loudest sound in view, but an empty room must not look loud
const LOUDNESS_POWER = 0.6; // loudness grows about as this power of amplitude
const ABSENT_AFTER_S = 120; // nobody is seen to leave, and the service keeps a silent person's stream for half an hour

function spanOf(seconds) {
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

class Lane {
  constructor(name, title, onClick) {
    this.name = name;
    this.colour = name === "mixture" ? "#cfd8e6" : colourOf(Number(name));
    this.note = element("small", "");
    this.canvas = element("canvas", "");
    this.title = element("b", "");
    const label = element("span", "label", element("span", "play"), this.title, this.note);
    this.row = element("button", "lane", label, this.canvas);
    this.row.style.setProperty("--colour", this.colour);
    this.setTitle(title);
    this.row.setAttribute("aria-pressed", "false");
    this.row.addEventListener("click", () => onClick(name));
  }

  setTitle(title, spoken = title) {
    setText(this.title, title);
    this.title.title = title; // a long name is cut short
    this.row.setAttribute("aria-label", `Hear: ${spoken}`);
  }

  draw(ticks, peakDb) {
    const { pen, width, height } = surface(this.canvas);
    const nowS = ticks.at(-1)?.end_s ?? 0;
    const xOf = (seconds) => width * (1 - (nowS - seconds) / SPAN_S);
    pen.fillStyle = LINE;
    for (let s = 0; s <= SPAN_S; s += GRID_S) pen.fillRect(((width - 1) * s) / SPAN_S, 0, 1, height);
    pen.fillRect(0, height / 2 - 0.5, width, 1);

    const [turns, sound] = [new Path2D(), new Path2D()];
    for (const tick of ticks) {
      if (!(this.name in tick.levels_db)) continue;
      const [left, right] = [xOf(tick.start_s), xOf(tick.end_s)];
      const share = 10 ** ((LOUDNESS_POWER * (tick.levels_db[this.name] - peakDb)) / 20);
      const tall = Math.max(1, Math.min(share, 1) * (height - 6));
      sound.rect(left, (height - tall) / 2, right - left, tall);
      if (tick.active.includes(this.name)) turns.rect(left, 0, right - left, height);
    }
    pen.fillStyle = this.colour;
    pen.fill(sound);
    pen.globalAlpha = 0.1;
    pen.fill(turns);
  }
}

export class Timeline {
  #container;
  #onClick;
  #lanes = new Map();
  #ticks = [];

  constructor(container, onClick) {
    this.#container = container;
    this.#onClick = onClick;
    setText(this.#addLane("mixture", "Unseparated").note, "the whole room");
    setText(this.#addLane("rest", "Rest").note, "noise, newcomers");
  }

  /** Forgets the past and the speakers, whose ids will mean other people. */
  clear() {
    this.#ticks = [];
    for (const name of this.#speakers()) this.#removeLane(name);
  }

  add(tick) {
    if (tick.start_s < this.#ticks.at(-1)?.start_s) this.#ticks = [];
    this.#ticks.push(tick);
    while (this.#ticks[0].end_s < tick.end_s - SPAN_S) this.#ticks.shift();
    for (const name of Object.keys(tick.levels_db)) {
      if (!this.#lanes.has(name)) this.#addLane(name, `Speaker ${name}`);
    }
    for (const name of this.#speakers()) {
      if (!this.#ticks.findLast((each) => name in each.levels_db)) this.#removeLane(name);
    }
  }

  has(name) {
    return this.#lanes.has(name);
  }

  isTalking(speaker) {
    return this.#ticks.at(-1)?.active.includes(String(speaker)) ?? false;
  }

  markHeard(heard) {
    for (const [name, lane] of this.#lanes) lane.row.setAttribute("aria-pressed", String(name === heard));
  }

  /** Gives the head count. While the room is not heard, nothing is known of who talks or who is there. */
  draw(speakers, isHearing) {
    const peakDb = Math.max(LEAST_PEAK_DB, ...this.#ticks.map((tick) => tick.levels_db.mixture));
    for (const lane of this.#lanes.values()) lane.draw(this.#ticks, peakDb);
    const count = { nPresent: 0, nAbsent: 0 };
    for (const id of this.#speakers()) {
      const lane = this.#lanes.get(id);
      const speaker = speakers.find((each) => String(each.id) === id);
      if (speaker) {
        const name = nameOf(speaker);
        lane.setTitle(name ? `${id} · ${name}` : `Speaker ${id}`, name ? `Speaker ${id}, ${name}` : `Speaker ${id}`);
      }
      const hasLeft = !(id in this.#ticks.at(-1).levels_db);
      const isPresent = isHearing && !hasLeft && !this.isLongQuiet(speaker);
      const isTalking = isPresent && this.isTalking(id);
      const direction = Number.isFinite(speaker?.azimuth_deg) ? ` · ${Math.round(speaker.azimuth_deg) % 360}°` : "";
      if (isPresent) setText(lane.note, (isTalking ? "talking" : "quiet") + direction);
      else if (hasLeft) setText(lane.note, "left");
      else setText(lane.note, isHearing ? `heard ${spanOf(speaker.quiet_s)} ago` : "not known now");
      lane.row.classList.toggle("talking", isTalking);
      lane.row.classList.toggle("absent", !isPresent);
      if (!hasLeft) count[isPresent ? "nPresent" : "nAbsent"] += 1;
    }
    return count;
  }

  /** Of a speaker in the status. */
  isLongQuiet(speaker) {
    return Number.isFinite(speaker?.quiet_s) && speaker.quiet_s >= ABSENT_AFTER_S && !this.isTalking(speaker.id);
  }

  #speakers() {
    return [...this.#lanes.keys()].slice(2);
  }

  #addLane(name, title) {
    const lane = new Lane(name, title, this.#onClick);
    this.#container.insertBefore(lane.row, this.#lanes.get("rest")?.row ?? null);
    this.#lanes.set(name, lane);
    return lane;
  }

  #removeLane(name) {
    this.#lanes.get(name).row.remove();
    this.#lanes.delete(name);
  }
}
