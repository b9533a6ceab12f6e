// The average beat over the baseline's, on which the T end is corrected.

import { correct } from "./actions.js";
import { BLUE, GREY, INK, box, onPointer, onResize, penFor, roomOf, trace, write } from "./canvas.js";
import { timeText } from "./clock.js";
import { byId, offer, typed } from "./dom.js";
import { clamp, on, state } from "./state.js";

const canvas = typed("average", HTMLCanvasElement);
const leadChoice = typed("average-lead", HTMLSelectElement);
const spanChoice = typed("t-end-span", HTMLSelectElement);
const [FROM_MS, TO_MS] = [-260, 800];
const PLACES_MS = [80, 790];
const [MOVED, ST] = ["#c2410c", "#0b7a5c"];

/** @type {import("./api.js").Closeup | null} */
let closeup = null;
/** Where the reviewer has put the T end, until it is applied. @type {number | null} */
let placed = null;
let across = 1;

const xOf = (/** @type {number} */ ms) => ((ms - FROM_MS) / (TO_MS - FROM_MS)) * across;
const msAt = (/** @type {number} */ x) => FROM_MS + (x / across) * (TO_MS - FROM_MS);

/** @param {import("./api.js").Closeup} fresh @param {boolean} isSameTime */
export function showAverage(fresh, isSameTime) {
  closeup = fresh;
  if (!isSameTime) placed = null;
  const names = fresh.average?.names ?? [];
  const own = names.map((name, lead) => /** @type {[string, string]} */ ([`${lead}`, name]));
  const chosen = Number(leadChoice.value) >= names.length ? "qt" : leadChoice.value || "qt";
  if (fresh.average) offer(leadChoice, [["qt", `${names[fresh.average.lead]} (QT)`], ...own, ["all", "All leads"]], chosen);
  const { window } = fresh;
  byId("qtc").textContent = `QTc ${window?.qtc_ms ? `${window.qtc_ms.toFixed(0)} ms` : "--"}`;
  byId("qtc").title = window?.qtc_ms ? "Over the two minutes up to here" : (window?.reason ?? "No values were reported at this time");
  draw();
}

function draw() {
  const average = closeup?.average;
  byId("t-end").hidden = placed === null;
  const { width, height } = roomOf(canvas);
  const pen = penFor(canvas, width, height);
  across = width;
  const lead = Number.parseInt(leadChoice.value) >= 0 ? Number(leadChoice.value) : (average?.lead ?? 0);
  const own = average?.traces[lead];
  if (!closeup || !average || !own) {
    return write(pen, "Too few normal or paced beats with an ECG here", width / 2, height / 2, { align: "center" });
  }
  const { baseline, scale, window } = closeup;
  const before = baseline?.names[lead] === average.names[lead] ? baseline.traces[lead] : null;
  const others = leadChoice.value === "all" ? average.traces.filter((each) => each !== null) : [];
  const all = [own, ...(before ? [before] : []), ...others];
  // The T wave sets the gain, and a tall QRS runs off the top.
  const late = all.flatMap((values) => values.filter((_, i) => average.time_ms[i] > 120 && average.time_ms[i] < (average.t_end_ms ?? 400) + 40));
  const reach = Math.max(0.25 / scale, 1.8 * (Math.max(0, ...late) - Math.min(0, ...late)));
  const [low, high] = [Math.max(Math.min(...all.flat()), -reach), Math.min(Math.max(...all.flat()), reach)];
  const perMv = (height - 56) / Math.max(high - low, 0.3 / scale);
  const yOf = (/** @type {number} */ mv) => height / 2 + 2 - (mv - (low + high) / 2) * perMv;
  box(pen, "#fffcfb", 0, 0, width, height);
  for (let ms = -400; ms < TO_MS; ms += 40) box(pen, ms % 200 ? "#fbe9e7" : "#f0b4ae", Math.round(xOf(ms)), 0, 1, height);
  for (let step = -100; step <= 100; step++) box(pen, step % 5 ? "#fbe9e7" : "#f0b4ae", 0, Math.round(yOf(step / 10 / scale)), width, 1);
  const { onset_ms, t_end_ms, bounds_ms } = average;
  if (t_end_ms !== null && bounds_ms) box(pen, `${BLUE}1a`, xOf(t_end_ms + bounds_ms[0]), 0, xOf(bounds_ms[1]) - xOf(bounds_ms[0]), height);
  const xAt = (/** @type {number} */ i) => xOf(average.time_ms[i]);
  for (const values of others) trace(pen, values, xAt, yOf, "#11111166", 1);
  if (before) trace(pen, before, xAt, yOf, "#a9b4c0", 3);
  trace(pen, own, xAt, yOf, INK, 1.6);
  const grid = `40 ms${state.overview.calibrated ? " × 0.1 mV" : ""}`;
  const behind = before && baseline ? `grey: ${baseline.title}, ${timeText(baseline.until_s)}` : "no baseline";
  write(pen, `${average.beats} beats · ${grid} · ${behind}`, 4, height - 8, { size: 10, halo: true });
  if (window?.qtc_remark) write(pen, window.qtc_ms ? `QTc ${window.qtc_remark}` : `No QTc: ${window.qtc_remark}`, 4, height - 21, { size: 10, colour: MOVED, bold: true, halo: true });
  const [, st, isMeasured] = window?.leads[lead] ?? [];
  if (st) write(pen, st, width - 4, height - 34, { align: "right", size: 11, colour: ST, bold: true, halo: true });
  if (average.st_ms !== null && isMeasured) box(pen, ST, xOf(average.st_ms) - 1, yOf(0) - 14, 2, 28);
  if (onset_ms === null || t_end_ms === null) return write(pen, "Too few of these beats have a QT", 4, 10, { halo: true });
  const [end, colour] = [placed ?? t_end_ms, placed === null ? BLUE : MOVED];
  for (const ms of [onset_ms, t_end_ms]) box(pen, BLUE, xOf(ms) - 0.5, 18, 1, height - 46);
  if (before && baseline?.t_end_ms) box(pen, GREY, xOf(baseline.t_end_ms) - 1, yOf(0) + 6, 2, 10);
  box(pen, colour, xOf(end) - 1, 18, 2, height - 46);
  box(pen, colour, xOf(onset_ms), 18, xOf(end) - xOf(onset_ms), 1);
  box(pen, colour, xOf(end) - 9, 11, 18, 14);
  write(pen, "↔", xOf(end), 18, { colour: "#fff", align: "center", size: 12, bold: true });
  const moved = placed === null ? "" : ` (${end > t_end_ms ? "+" : ""}${(end - t_end_ms).toFixed(0)})`;
  write(pen, `QT ${(end - onset_ms).toFixed(0)} ms${moved}`, xOf(end) - 13, 10, { colour, align: "right", size: 12, bold: true, halo: true });
  Object.assign(canvas.dataset, { tEndX: xOf(end), pixelsPerMs: xOf(1) - xOf(0) });
}

/** @param {number | null} ms */
function place(ms) {
  if (!closeup?.average?.t_end_ms) return;
  if (placed === null) spanChoice.value = state.span ? "selected" : "near";
  placed = ms === null ? null : clamp(ms, PLACES_MS[0], PLACES_MS[1]);
  draw();
}

async function apply() {
  const [average, { start_s, end_s }] = [closeup?.average, state.overview];
  if (!average?.t_end_ms || placed === null) return;
  /** @type {Record<string, number[] | null>} */
  const spans = {
    whole: [start_s, end_s],
    selected: state.span,
    on: [average.from_s, end_s],
    near: [state.t - 300, state.t + 300],
    seen: [average.from_s, average.until_s],
  };
  const span = spans[spanChoice.value];
  if (!span) throw new Error("No span is selected. Hold Shift and drag in the trends or the page first.");
  const seen = { seen_from_s: average.from_s, seen_until_s: average.until_s };
  await correct("t_end", { start_s: span[0], end_s: span[1], ...seen, t_end_ms: placed, shift_ms: placed - average.t_end_ms });
  place(null);
}

const isOnMark = (/** @type {number} */ x) => Math.abs(x - xOf(placed ?? closeup?.average?.t_end_ms ?? NaN)) < 12;
onPointer(canvas, {
  click() {},
  drag(from) {
    const offset = (placed ?? closeup?.average?.t_end_ms ?? 0) - msAt(from.x);
    return isOnMark(from.x) ? (to) => place(msAt(to.x) + offset) : () => {};
  },
  hover: (at) => (canvas.style.cursor = at && isOnMark(at.x) ? "ew-resize" : "default"),
});
canvas.onkeydown = (/** @type {KeyboardEvent} */ event) => {
  const step = { ArrowLeft: -2, ArrowRight: 2 }[event.key];
  if (step) place((placed ?? closeup?.average?.t_end_ms ?? 0) + step);
  else if (event.key === "Enter") apply();
  else if (event.key === "Escape") place(null);
  if (step) event.stopPropagation();
};
byId("t-end-apply").onclick = apply;
byId("t-end-cancel").onclick = () => place(null);
leadChoice.onchange = draw;
onResize(canvas, draw);
on(["marks"], () => state.span && (spanChoice.value = "selected"));
