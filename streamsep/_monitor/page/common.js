// What every panel needs. Whatever comes from the wire reaches the page only as text nodes, never as markup.

// In the order of the terminal's colours, so that a speaker looks the same in both.
const COLOURS = ["#4cc9f0", "#ffc247", "#f779b8", "#7ddc7a", "#9a9dff", "#ff8f66"];
export const DIM = "#93a0b3";
export const LINE = "#273140";

export const byId = (id) => document.getElementById(id);
export const colourOf = (speaker) => COLOURS[(speaker - 1) % COLOURS.length] ?? DIM;
export const listOf = (value) => (Array.isArray(value) ? value.filter((item) => item !== null) : []);
export const nameOf = ({ name }) => (typeof name === "string" && name ? name : null);
export const textOf = (value) => (typeof value === "string" ? value : JSON.stringify(value) ?? "");

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

/** Leaves an unchanged node alone, so that a selection survives and screen readers stay quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** A cleared context in CSS pixels that is sharp on any screen. */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  Object.assign(pen, { globalAlpha: 1, font: "12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  return { pen, width, height };
}
