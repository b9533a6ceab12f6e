// The QT-RR plane of the sliding window. A dot leads to its beats.

import { BLUE, INK, box, onPointer, onResize, penFor, quantiles, roomOf, write } from "./canvas.js";
import { typed } from "./dom.js";
import { clamp, goTo, on, state } from "./state.js";

const canvas = typed("plane", HTMLCanvasElement);
const kind = typed("plane-kind", HTMLSelectElement);
const [LEFT, BOTTOM, EDGE] = [30, 17, 5];
const RANGES = [1, 2, 4, 6, 10, 20, 40, 100];

/** @type {import("./api.js").Closeup | null} */
let closeup = null;
/** @type {{t: number, x: number, y: number}[]} */
let drawn = [];

/** @param {import("./api.js").Closeup} fresh */
export function showPlane(fresh) {
  closeup = fresh;
  draw();
}

/** @param {number[]} values */
function rangeOf(values) {
  if (kind.value === "intervals") {
    const [low, high] = quantiles([values], 0, 1);
    return [20 * Math.floor(low / 20 - 0.2), 20 * Math.ceil(high / 20 + 0.2)];
  }
  const [reach] = quantiles([values.map(Math.abs)], 0.97);
  const size = RANGES.find((each) => each >= reach) ?? 100;
  return [-size, size];
}

function draw() {
  const { width, height } = roomOf(canvas);
  const pen = penFor(canvas, width, height);
  const [dots, isChanges] = [closeup?.dots ?? [], kind.value === "changes"];
  const points = dots.flatMap(([t, rr, qt, paired], n) => {
    if (!isChanges) return [[t, rr, qt]];
    return paired && n ? [[t, 100 * (rr / dots[n - 1][1] - 1), 100 * (qt / dots[n - 1][2] - 1)]] : [];
  });
  drawn = [];
  if (!points.length) return write(pen, "No beats for QT variability here", width / 2, height / 2, { align: "center" });
  const [[left, right], [low, high]] = [1, 2].map((axis) => rangeOf(points.map((point) => point[axis])));
  const [across, up] = [width - LEFT - EDGE, height - BOTTOM - EDGE];
  const xOf = (/** @type {number} */ rr) => LEFT + clamp((rr - left) / (right - left), 0, 1) * across;
  const yOf = (/** @type {number} */ qt) => EDGE + clamp((high - qt) / (high - low), 0, 1) * up;
  box(pen, "#f5f7fa", LEFT, EDGE, across, up);
  if (isChanges) {
    box(pen, "#b9c0c8", Math.round(xOf(0)), EDGE, 1, up);
    box(pen, "#b9c0c8", LEFT, Math.round(yOf(0)), across, 1);
  }
  drawn = points.map(([t, rr, qt]) => ({ t, x: xOf(rr), y: yOf(qt) }));
  for (const { x, y } of drawn) box(pen, `${BLUE}77`, x - 1.25, y - 1.25, 2.5, 2.5);
  const chosen = drawn.find(({ t }) => Math.abs(t - state.t) < 0.06);
  if (chosen) box(pen, "#c2410c", chosen.x - 3.5, chosen.y - 3.5, 7, 7);
  write(pen, `${left}`, LEFT, height - 8, { size: 10 });
  write(pen, `${right}`, width - EDGE, height - 8, { size: 10, align: "right" });
  write(pen, `RR, last ${Number(((closeup?.length_s ?? 0) / 60).toFixed(1))} min`, LEFT + across / 2, height - 8, { size: 10, align: "center" });
  [high, "QT", low].forEach((text, n) => write(pen, `${text}`, LEFT - 4, EDGE + 5 + (n * (up - 10)) / 2, { size: 10, align: "right" }));
  if (closeup?.window?.rhythm === "AF" || (closeup?.window?.af_burden ?? 0) > state.overview.most_af_burden) {
    return write(pen, "AF: the quadrants mean nothing", LEFT + across / 2, EDGE + 8, { colour: "#c2410c", size: 10, align: "center", bold: true, halo: true });
  }
  for (const name of isChanges ? ["pp", "pn", "nn", "np"] : []) {
    const [share, isRight] = [closeup?.window?.[`qtrr_${name}`], name[1] === "p"];
    const style = { colour: INK, size: 10, halo: true, align: /** @type {CanvasTextAlign} */ (isRight ? "right" : "left") };
    write(pen, `${name.toUpperCase()} ${share?.toFixed(0) ?? "--"}%${closeup?.window?.unsure_indices ? "?" : ""}`, isRight ? width - EDGE - 3 : LEFT + 3, name[0] === "p" ? EDGE + 8 : EDGE + up - 8, style);
  }
}

/** @param {import("./canvas.js").Point} at */
function dotAt(at) {
  const distance = (/** @type {{x: number, y: number}} */ dot) => Math.hypot(dot.x - at.x, dot.y - at.y);
  return drawn.filter((dot) => distance(dot) < 12).sort((a, b) => distance(a) - distance(b))[0];
}

onPointer(canvas, {
  click(at) {
    const dot = dotAt(at);
    if (dot) goTo(dot.t, { mover: "plane" });
  },
  hover: (at) => (canvas.style.cursor = at && dotAt(at) ? "pointer" : "default"),
});
kind.onchange = draw;
onResize(canvas, draw);
on(["moved"], () => state.mover === "plane" && draw()); // any other move brings new dots
