// The simplex, the directions and the eigenvalues, each drawn from a field of the status.

import { DIM, LINE, colourOf, surface } from "./common.js";

const MARGIN = 22;
const MAX_EIGENVALUES = 12;

function disc(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, Math.max(radius, 0), 0, 2 * Math.PI);
}

function caption(pen, text, x, y, colour = DIM) {
  Object.assign(pen, { fillStyle: colour, globalAlpha: 1 });
  pen.fillText(text, x, y);
}

function badge(pen, speaker, x, y, isLit = true) {
  disc(pen, x, y, 11);
  Object.assign(pen, { fillStyle: isLit ? colourOf(speaker) : "#151b24", strokeStyle: colourOf(speaker), globalAlpha: 1 });
  pen.fill();
  pen.stroke();
  caption(pen, speaker, x, y + 1, isLit ? "#0d1117" : colourOf(speaker));
}

export function drawSimplex(canvas, frames) {
  const { pen, width, height } = surface(canvas);
  const points = frames.filter((frame) => Array.isArray(frame) && frame.length >= 3 && frame.every(Number.isFinite));
  if (!points.length) return caption(pen, "Waiting for speech", width / 2, height / 2);
  const scale = Math.min(width, height) / 2 - MARGIN;
  const place = (x, y) => [width / 2 + scale * x, height / 2 - scale * y];

  const corners = new Map(); // each speaker's frame farthest from the middle
  for (const [x, y, speaker] of points) {
    const [cornerX, cornerY] = corners.get(speaker) ?? [0, 0];
    if (speaker > 0 && Math.hypot(x, y) > Math.hypot(cornerX, cornerY)) corners.set(speaker, [x, y]);
  }
  const around = [...corners.values()].sort((a, b) => Math.atan2(a[1], a[0]) - Math.atan2(b[1], b[0]));
  pen.beginPath();
  for (const corner of around) pen.lineTo(...place(...corner));
  pen.closePath();
  Object.assign(pen, { strokeStyle: "#3a475b", fillStyle: "#ffffff05", lineWidth: 1 });
  pen.fill();
  pen.stroke();

  for (const [x, y, speaker] of points) {
    disc(pen, ...place(x, y), 2.6);
    Object.assign(pen, { fillStyle: colourOf(speaker), globalAlpha: speaker > 0 ? 0.75 : 0.4 });
    pen.fill();
  }
  for (const [speaker, [x, y]] of corners) {
    const outward = 1 + 14 / (scale * Math.hypot(x, y));
    caption(pen, speaker, ...place(outward * x, outward * y), colourOf(speaker));
  }
}

export function drawDirections(canvas, speakers, isTalking) {
  const { pen, width, height } = surface(canvas);
  const located = speakers.filter((speaker) => Number.isFinite(speaker.azimuth_deg));
  if (speakers.length && !located.length) {
    return caption(pen, "Directions need the service's --array", width / 2, height / 2);
  }
  const radius = Math.min(width - 2 * MARGIN, height) / 2 - MARGIN; // the labels at the sides are wider than tall
  const angleOf = (degrees) => (-degrees * Math.PI) / 180;
  const place = (degrees, distance) => [
    width / 2 + distance * Math.cos(angleOf(degrees)),
    height / 2 + distance * Math.sin(angleOf(degrees)),
  ];
  Object.assign(pen, { strokeStyle: LINE, lineWidth: 1 });
  for (const share of [1 / 3, 2 / 3, 1]) {
    disc(pen, ...place(0, 0), share * radius);
    pen.stroke();
  }
  pen.beginPath();
  for (let degrees = 0; degrees < 360; degrees += 30) {
    pen.moveTo(...place(degrees, radius / 3));
    pen.lineTo(...place(degrees, radius));
  }
  pen.stroke();
  for (const degrees of [0, 90, 180, 270]) caption(pen, `${degrees}°`, ...place(degrees, radius + (degrees % 180 ? 13 : 24)));

  pen.lineWidth = 1.5;
  for (const { id, azimuth_deg: degrees } of located) {
    pen.beginPath();
    pen.moveTo(...place(0, 0));
    pen.arc(...place(0, 0), Math.max(radius, 0), angleOf(degrees + 11), angleOf(degrees - 11));
    Object.assign(pen, { fillStyle: colourOf(id), globalAlpha: isTalking(id) ? 0.35 : 0.08 });
    pen.fill();
    badge(pen, id, ...place(degrees, 0.82 * radius), isTalking(id));
  }
  disc(pen, ...place(0, 0), 4);
  Object.assign(pen, { fillStyle: DIM, globalAlpha: 1 });
  pen.fill();
}

export function drawEigenvalues(canvas, eigenvalues) {
  const { pen, width, height } = surface(canvas);
  const shares = eigenvalues.filter(Number.isFinite).slice(0, MAX_EIGENVALUES);
  const step = width / Math.max(shares.length, 8);
  pen.fillStyle = LINE;
  pen.fillRect(0, height - 1, width, 1);
  pen.fillStyle = "#62728c";
  shares.forEach((share, index) => pen.fillRect(index * step, height, step - 6, -height * share));
}
