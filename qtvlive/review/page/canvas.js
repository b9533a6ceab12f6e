// Drawing and pointing, for all the panels.

import { state } from "./state.js";

/** @typedef {CanvasRenderingContext2D} Pen @typedef {(value: number) => number} Scale */

/** Pixels to a millimetre of paper. A whole number keeps the grid sharp. */
export const MM = 4;
export const INK = "#111";
export const BLUE = "#1560bd";
export const GREY = "#59636e";
const EXCLUDED = "#6b728044";
/** @type {Record<string, string>} */
export const COLOURS = { V: "#c81e1e", S: BLUE, P: "#0b7a5c", Q: "#8a5a00", high: "#c81e1e", medium: "#e5a400", low: "#1799b5" };

/** A cleared canvas of this size in CSS pixels. @param {HTMLCanvasElement} canvas @param {number} width @param {number} height */
export function penFor(canvas, width, height, density = devicePixelRatio) {
  Object.assign(canvas, { width: Math.round(width * density), height: Math.round(height * density) });
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const pen = /** @type {Pen} */ (canvas.getContext("2d"));
  pen.scale(density, density);
  pen.lineJoin = "bevel"; // round ones look the same on so thin a line, and cost more
  return pen;
}

/** The room that a canvas has. @param {HTMLCanvasElement} canvas */
export function roomOf(canvas) {
  const frame = /** @type {HTMLElement} */ (canvas.parentElement);
  return { width: frame.clientWidth, height: frame.clientHeight };
}

/** @param {HTMLCanvasElement} canvas @param {() => unknown} listener */
export function onResize(canvas, listener) {
  new ResizeObserver(() => void listener()).observe(/** @type {HTMLElement} */ (canvas.parentElement));
}

/** @param {Pen} pen @param {string} colour @param {number} x @param {number} y @param {number} width @param {number} height */
export function box(pen, colour, x, y, width, height) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** @param {Pen} pen @param {string} text @param {number} x @param {number} y
 * @param {{colour?: string, align?: CanvasTextAlign, size?: number, bold?: boolean, halo?: boolean}} [style] */
export function write(pen, text, x, y, { colour = GREY, align = "left", size = 11, bold = false, halo = false } = {}) {
  Object.assign(pen, { font: `${bold ? 700 : 400} ${size}px system-ui, sans-serif`, textAlign: align, textBaseline: "middle" });
  Object.assign(pen, { fillStyle: colour, strokeStyle: "#fff", lineWidth: 3 });
  if (halo) pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

/** The line breaks at each missing value.
 * @param {Pen} pen @param {(number | null)[]} values @param {Scale} xOf of an index @param {Scale} yOf */
export function trace(pen, values, xOf, yOf, colour = INK, width = 1, first = 0, end = values.length) {
  pen.beginPath();
  for (let index = Math.max(0, first), down = false; index < Math.min(end, values.length); index++) {
    const value = values[index];
    if (value !== null) pen[down ? "lineTo" : "moveTo"](xOf(index), yOf(value));
    down = value !== null;
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.stroke();
}

/** Where nothing was recorded. @param {Pen} pen @param {number} x @param {number} y @param {number} width @param {number} height */
export function hatch(pen, x, y, width, height) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, width, height);
  pen.clip();
  box(pen, "#eceef1", x, y, width, height);
  pen.beginPath();
  for (let at = Math.max(x, 0) - height; at < Math.min(x + width, 8000); at += 8) {
    pen.moveTo(at, y + height);
    pen.lineTo(at + height, y);
  }
  Object.assign(pen, { strokeStyle: "#c6ccd4", lineWidth: 1 });
  pen.stroke();
  pen.restore();
}

/** The stretches in which one lead has no sample.
 * @param {import("./api.js").Piece[]} pieces @param {number} lead @param {number} from @param {number} to */
export function holes(pieces, lead, from, to) {
  /** @type {[number, number][]} */
  const found = [];
  let since = from;
  for (const { first_s, fs, traces } of pieces) {
    traces[lead]?.forEach((value, index) => {
      const t = first_s + index / fs;
      if (value === null || t < from || since >= to) return;
      if (t - since > 1.5 / fs) found.push([since, Math.min(t, to)]);
      since = t;
    });
  }
  return to - since > 1.5 / (pieces.at(-1)?.fs ?? Infinity) ? [...found, [since, to]] : found;
}

/** Excluded spans and the selected one, between two times.
 * @param {Pen} pen @param {Scale} xOf @param {number} from @param {number} to @param {number} y @param {number} height */
export function shadeSpans(pen, xOf, from, to, y, height, withSelected = true) {
  const shade = (/** @type {number} */ start, /** @type {number} */ end, /** @type {string} */ colour) => {
    const x = xOf(Math.max(start, from));
    if (start < to && end > from) box(pen, colour, x, y, Math.max(1, xOf(Math.min(end, to)) - x), height);
  };
  for (const each of state.overview.corrections) if (each.name === "exclude") shade(each.start_s, each.end_s, EXCLUDED);
  if (state.span && withSelected) shade(...state.span, "#f5b80044");
}

/** Of those that are not missing. @param {(number | null)[][]} lists @param {number[]} shares */
export function quantiles(lists, ...shares) {
  const all = new Float32Array(lists.reduce((sum, values) => sum + values.length, 0));
  let count = 0;
  for (const values of lists) for (const value of values) if (value !== null) all[count++] = value;
  const sorted = all.subarray(0, count).sort();
  return shares.map((share) => sorted[Math.round(share * (sorted.length - 1))] ?? 0);
}

/** @typedef {{x: number, y: number, shift: boolean}} Point */

/** A press is a drag once it has moved a few pixels, and otherwise a click.
 * @param {HTMLCanvasElement} canvas
 * @param {{click: (at: Point) => void, drag?: (from: Point) => (to: Point, done: boolean) => void,
 *   hover?: (at: Point | null) => void}} actions */
export function onPointer(canvas, { click, drag, hover }) {
  /** @type {Point | null} */
  let pressed = null;
  /** @type {((to: Point, done: boolean) => void) | undefined} */
  let dragging;
  const pointOf = (/** @type {PointerEvent} */ event) => {
    const { left, top } = canvas.getBoundingClientRect();
    return { x: event.clientX - left, y: event.clientY - top, shift: event.shiftKey };
  };
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    [pressed, dragging] = [pointOf(event), undefined];
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    const at = pointOf(event);
    if (pressed && Math.hypot(at.x - pressed.x, at.y - pressed.y) > 3) dragging ??= drag?.(pressed);
    if (pressed) dragging?.(at, false);
    else hover?.(at);
  };
  canvas.onpointerup = (event) => {
    if (pressed && dragging) dragging(pointOf(event), true);
    else if (pressed) click(pressed);
    pressed = null;
  };
  canvas.onpointerleave = () => hover?.(null);
}
