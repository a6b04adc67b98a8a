// Print a room's events, and sum up each stream at the end: npm install && node subscriber.mjs [ENDPOINT]
import { Subscriber } from "zeromq";

const socket = new Subscriber({ linger: 0 });
socket.subscribe("audio/", "event/", "status/");
socket.connect(process.argv[2] ?? "tcp://127.0.0.1:5555");

const streams = new Map();
let run;

for await (const [topic, json, payload] of socket) {
  const [kind, room, id] = topic.toString().split("/");
  const header = JSON.parse(json);
  if (header.run !== run) {
    run = header.run; // a new start: the ids and the timeline begin anew
    streams.clear();
    console.log(`room ${room}, run ${run}`);
  }
  if (kind === "audio") {
    const stream = streams.get(id) ?? { next: header.sample, heard: 0, lost: 0, peak: 0 };
    // A payload need not be aligned in memory, which a Float32Array over it would require.
    for (let at = 0; at < payload.length; at += 4) {
      stream.peak = Math.max(stream.peak, Math.abs(payload.readFloatLE(at)));
    }
    stream.lost += header.sample - stream.next;
    stream.heard += payload.length / 4;
    stream.next = header.sample + payload.length / 4;
    streams.set(id, stream);
  } else if (kind === "event") {
    console.log(header.type, header.speaker ?? "");
    if (header.type === "end") break;
  }
}

for (const [id, { heard, lost, peak }] of streams) {
  console.log(`${id}: ${heard} samples, ${lost} lost, peak ${peak.toFixed(3)}`);
}
socket.close();
