// The trends of the whole recording, under its alarms.

import { ask, coalesced } from "./api.js";
import { BLUE, COLOURS, INK, box, hatch, onPointer, onResize, penFor, quantiles, roomOf, shadeSpans, write } from "./canvas.js";
import { dayText, fullText, hasClock, ticks, timeText } from "./clock.js";
import { byId, typed } from "./dom.js";
import { clamp, goTo, on, select, state } from "./state.js";

/** @typedef {import("./canvas.js").Pen} Pen */

const canvas = typed("trends", HTMLCanvasElement);
const [LEFT, RIGHT, ALARMS, RHYTHM, AXIS] = [108, 8, 26, 13, 15];
const TOP = ALARMS + RHYTHM;
/** @type {Record<string, string>} */
const RHYTHMS = { AF: "#e3a3d6", SVT: "#9cc3f0", paced: "#9bd8c3", bigeminy: "#f7c08a", trigeminy: "#f3dd8c", "ventricular rhythm": "#ee8f8f" };
const [DOUBTFUL, DOSE, THEIRS] = ["#b3bac3", "#6b3fa0", "#b45309"];
const CATEGORIES = ["patient", "advisory", "technical"];
/** A title, the least that the axis spans so that a steady value looks steady, and a colour.
 * @type {Record<string, [string, number, string]>} */
const TITLES = {
  hr_bpm: ["Heart rate", 30, "#0b7a5c"],
  qtc_ms: ["QTc, ms", 60, BLUE],
  pvc_per_min: ["PVCs a min", 4, "#c81e1e"],
  qtvi: ["QTVI", 1, "#6b3fa0"],
  af_burden: ["AF burden, %", 10, "#6b3fa0"],
  twa_uv: ["Alternans, µV", 20, "#6b3fa0"],
  qt_global_ms: ["Global QT, ms", 60, "#6b3fa0"],
  qtc_adjusted_ms: ["Adjusted QTc", 60, "#6b3fa0"],
  jtc_ms: ["JTc, ms", 60, "#6b3fa0"],
  qtc_since_dose_ms: ["QTc since dose", 40, "#6b3fa0"],
  st_change_uv: ["ST change, µV", 200, "#6b3fa0"],
};

/** A lead's own trend has its number after a dot. @param {string} name @returns {[string, number, string]} */
export function styleOf(name) {
  const [column, number] = name.split(".");
  if (!number) return TITLES[name] ?? [name, 0.1, "#6b3fa0"];
  return [`${column === "st_uv" ? "ST" : "ΔST"} ${state.overview.leads[Number(number) - 1]}, µV`, 200, "#6b3fa0"];
}

/** @type {import("./api.js").Trends} */
let data = { times_s: [], breaks: [], series: {}, stale: [] };
/** @type {[number, number] | null} */
let zoom = null;
/** @type {[number, number] | null} */
let choosing = null;
let held = "";
let drawn = "";
let across = 0; // asking the browser for it is slow
let stamp = 0;

const names = () => ["hr_bpm", "qtc_ms", "pvc_per_min", state.settings.extra];
const span = () => zoom ?? [state.overview.start_s, Math.max(state.overview.end_s, state.overview.start_s + 1)];
const room = () => across;
const xOf = (/** @type {number} */ t) => LEFT + clamp((t - span()[0]) / (span()[1] - span()[0]), 0, 1) * room();
const timeAt = (/** @type {number} */ x) => span()[0] + clamp((x - LEFT) / room(), 0, 1) * (span()[1] - span()[0]);
const isVariability = (/** @type {string} */ name) => /^(qtrr_|qtv|sd|rmssd|stv_|qt_jitter|qt_periodic)|_var/.test(name);
/** What must be said of a value, if anything. @param {string} name @param {number} bin */
function doubtOf(name, bin) {
  const highest = (/** @type {string} */ column) => data.series[column]?.[2][bin] ?? 0;
  if (isVariability(name) && highest("af_burden") > state.overview.most_af_burden) return "means nothing in AF";
  const isRecent = /^(qtc_|jtc_|qt_ms|qt_global)/.test(name);
  const wasUnsure = !isRecent && highest("unsure_share") > state.overview.most_unsure_share;
  return /qt|jtc|^t(q|peak)_|_tend/.test(name) && (highest("qt_unsure") || wasUnsure) ? "unsure" : "";
}
const number = (/** @type {number} */ value) => `${Number(value.toFixed(Math.abs(value) < 10 ? 2 : 0))}`;

const update = coalesced(async () => {
  across = roomOf(canvas).width - LEFT - RIGHT;
  if (across <= 0) return;
  if (zoom && (state.t < zoom[0] || state.t > zoom[1]) && state.mover !== "zoom") {
    const [length, { start_s, end_s }] = [zoom[1] - zoom[0], state.overview];
    const start = clamp(state.t - length / 2, start_s, end_s - length);
    zoom = [start, start + length];
  }
  const query = { start: span()[0], end: span()[1], bins: Math.ceil(room()), names: `${names()},qt_unsure,unsure_share,af_burden` };
  const wanted = JSON.stringify([query, stamp]);
  if (wanted !== held) [data, held] = [await ask("trends", query), wanted];
  draw();
});

/** A week has thousands of alarms, so the cursor moves over a picture that stays. */
function draw() {
  const picture = JSON.stringify([held, roomOf(canvas), state.span, choosing, devicePixelRatio]);
  if (picture !== drawn) drawPicture();
  drawn = picture;
  byId("cursor").style.left = `${Math.round(xOf(state.t)) - 1}px`;
  byId("whole").hidden = !zoom;
  showValues(state.t);
}

function drawPicture() {
  const { width, height } = roomOf(canvas);
  const pen = penFor(canvas, width, height);
  const [from, to] = span();
  const lane = (height - TOP - AXIS) / names().length;
  for (const [start, end, , isEmpty] of state.overview.blind) {
    const [x, size] = [xOf(start), xOf(end) - xOf(start)];
    if (isEmpty && size > 0) hatch(pen, x, ALARMS, Math.max(1, size), height - ALARMS - AXIS);
    else box(pen, "#e9ebee", x, ALARMS, size, height - ALARMS - AXIS);
  }
  for (const t of ticks(from, to, (75 * (to - from)) / room())) {
    const isMidnight = hasClock() && timeText(t) === "00:00:00";
    box(pen, isMidnight ? "#b9c0c8" : "#e9ecf0", Math.round(xOf(t)), 0, 1, height - AXIS + 3);
    const text = isMidnight ? dayText(t) : hasClock() && to - from > 1200 ? timeText(t).slice(0, -3) : timeText(t);
    if (xOf(t) < width - 24) write(pen, text, xOf(t), height - 6, { align: "center", size: 10, bold: isMidnight });
  }
  drawAlarms(pen, from, to);
  names().forEach((name, place) => drawLane(pen, name, TOP + place * lane, lane));
  drawRhythms(pen);
  for (const [start, end] of data.stale) {
    box(pen, "#ffffffdd", xOf(start), ALARMS, xOf(end) - xOf(start), height - ALARMS - AXIS);
    if (xOf(end) - xOf(start) > 200) write(pen, "Recalculating after a correction…", (xOf(start) + xOf(end)) / 2, height / 2, { align: "center" });
  }
  drawDoses(pen, height - AXIS);
  shadeSpans(pen, xOf, from, to, ALARMS, height - ALARMS - AXIS);
  if (choosing) box(pen, `${BLUE}22`, xOf(choosing[0]), 0, xOf(choosing[1]) - xOf(choosing[0]), height - AXIS);
}

/** @param {Pen} pen @param {number} from @param {number} to */
function drawAlarms(pen, from, to) {
  write(pen, "Alarms", 6, ALARMS / 2, { bold: true });
  for (const priority of ["low", "medium", "high"]) {
    /** How far each row is already of each colour. @type {Map<string, number>} */
    const covered = new Map();
    for (const alarm of state.overview.alarms) {
      if (alarm.priority !== priority || alarm.raised_s > to || (alarm.cleared_s ?? to) < from) continue;
      const [x, row] = [xOf(alarm.raised_s), alarm.grave ? 0 : 1 + Math.max(0, CATEGORIES.indexOf(alarm.category))];
      const colour = alarm.judged?.verdict === "false" ? "#c3c9d0" : alarm.grave ? "#8f0f0f" : COLOURS[priority];
      const end = Math.ceil(Math.max(x + 2, xOf(alarm.cleared_s ?? to)));
      if (end <= (covered.get(row + colour) ?? 0)) continue;
      covered.set(row + colour, end);
      box(pen, colour, Math.floor(x), [0, 11, 16, 21][row], end - Math.floor(x), row ? 4 : 10);
    }
  }
}

/** Sinus and unknown rhythm are left blank. @param {Pen} pen */
function drawRhythms(pen) {
  box(pen, "#dfe4ea", 0, ALARMS, LEFT + room(), 1);
  write(pen, "Rhythm", 6, ALARMS + 7, { bold: true });
  for (const { rhythm, start_s, end_s } of state.survey.findings ?? []) {
    const [x, size] = [xOf(start_s), xOf(end_s) - xOf(start_s)];
    if (!rhythm || !size) continue;
    box(pen, RHYTHMS[rhythm] ?? "#c3c9d0", x, ALARMS + 1, Math.max(1, size), RHYTHM - 1);
    if (size > 6 * rhythm.length + 6) write(pen, rhythm, x + 3, ALARMS + 7, { colour: INK, size: 10 });
  }
}

/** @param {Pen} pen @param {number} bottom */
function drawDoses(pen, bottom) {
  let free = 0;
  for (const [t, text] of state.overview.doses.filter(([t]) => t >= span()[0] && t <= span()[1])) {
    box(pen, DOSE, Math.round(xOf(t)), TOP, 1, bottom - TOP);
    if (xOf(t) < free) continue;
    write(pen, `Dose: ${text}`.slice(0, 40), xOf(t) + 3, TOP + 7, { colour: DOSE, size: 10, bold: true, halo: true });
    free = xOf(t) + pen.measureText(`Dose: ${text}`.slice(0, 40)).width;
  }
}

/** The line is each pixel's mean, and the band its range. Doubtful values are grey.
 * @param {Pen} pen @param {string} name @param {number} top @param {number} lane */
function drawLane(pen, name, top, lane) {
  const [title, least, colour] = styleOf(name);
  const [lows, means, highs] = data.series[name] ?? [[], [], []];
  box(pen, "#dfe4ea", 0, Math.round(top), LEFT + room(), 1);
  write(pen, title, 6, top + lane / 2, { colour, bold: true });
  const theirs = data.theirs?.series[name]?.[1] ?? [];
  if ([...means, ...theirs].every((value) => value === null)) return write(pen, "not measured", LEFT + room() / 2, top + lane / 2, { align: "center" });
  let [low, high] = quantiles([lows, highs, theirs], 0, 1);
  const spare = Math.max(0, least - (high - low));
  [low, high] = low >= 0 && low < spare / 2 ? [0, least] : [low - spare / 2, high + spare / 2];
  const yOf = (/** @type {number} */ value) => top + lane - 3 - ((value - low) / (high - low)) * (lane - 6);
  write(pen, number(high), LEFT - 4, top + 7, { align: "right", size: 9 });
  write(pen, number(low), LEFT - 4, top + lane - 5, { align: "right", size: 9 });
  const limit = state.overview.qtc_high_ms;
  if (name === "qtc_ms" && limit > low && limit < high) for (let x = 0; x < room(); x += 6) box(pen, COLOURS.medium, LEFT + x, yOf(limit), 3, 1);
  const [sure, doubtful] = [colour, DOUBTFUL].map((ink) => ({ ink, line: new Path2D() }));
  const isKnown = (/** @type {number} */ bin) => (means[bin] ?? null) !== null;
  let last = sure;
  data.times_s.forEach((t, bin) => {
    const [lowest, mean, highest] = [lows[bin], means[bin], highs[bin]];
    if (lowest === null || mean === null || highest === null) return;
    const [own, x, joins] = [doubtOf(name, bin) ? doubtful : sure, xOf(t), isKnown(bin - 1) && !data.breaks[bin]];
    const half = joins || (isKnown(bin + 1) && !data.breaks[bin + 1]) ? 0.6 : 1.5; // a value on its own is a dot
    box(pen, joins ? `${own.ink}44` : own.ink, x - half, yOf(highest) - half, 2 * half, yOf(lowest) - yOf(highest) + 2 * half);
    if (joins && own !== last) last.line.lineTo(x, yOf(mean));
    own.line[joins && own === last ? "lineTo" : "moveTo"](x, yOf(mean));
    last = own;
  });
  for (const { ink, line } of [sure, doubtful]) Object.assign(pen, { strokeStyle: ink, lineWidth: 1.2 }).stroke(line);
  theirs.forEach((value, bin) => value !== null && box(pen, THEIRS, xOf(data.theirs?.times_s[bin] ?? 0) - 1, yOf(value) - 1, 2, 2));
  if (theirs.some((value) => value !== null)) write(pen, "dots: hospital monitor", LEFT + room(), top + 7, { colour: THEIRS, align: "right", size: 10, halo: true });
}

/** @param {number} t */
function showValues(t) {
  const reach = Math.max(10, (span()[1] - span()[0]) / room());
  const [bin, theirBin] = [data.times_s, data.theirs?.times_s ?? []].map((times) => {
    const distances = times.map((each) => Math.abs(each - t));
    return distances.indexOf(Math.min(reach, ...distances));
  });
  const isStale = data.stale.some(([start, end]) => start <= t && t <= end);
  const values = names().map((name) => {
    const value = isStale ? null : (data.series[name]?.[1][bin] ?? null);
    const doubt = value !== null && doubtOf(name, bin) ? ` (${doubtOf(name, bin)})` : "";
    const theirs = data.theirs?.series[name]?.[1][theirBin] ?? null;
    return `${styleOf(name)[0]}: ${value === null ? "--" : number(value)}${doubt}${theirs === null ? "" : ` (hospital monitor ${number(theirs)})`}`;
  });
  const spell = state.survey.findings?.find(({ rhythm, start_s, end_s }) => rhythm && start_s <= t && t <= end_s);
  const cause = state.overview.blind.find(([start, end]) => start <= t && t <= end)?.[2];
  byId("trend-values").textContent = [fullText(t), ...values, spell?.text, cause].filter(Boolean).join(" · ");
}

onPointer(canvas, {
  click({ x, y, shift }) {
    const distance = (/** @type {import("./api.js").Alarm} */ alarm) => Math.abs(xOf(alarm.raised_s) - x);
    const [alarm] = state.overview.alarms.filter((each) => y < ALARMS && distance(each) < 5).sort((a, b) => distance(a) - distance(b));
    if (shift) select(state.t, timeAt(x));
    else goTo(alarm?.raised_s ?? timeAt(x), { alarm });
  },
  drag: (from) => (to, done) => {
    const [start, end] = [timeAt(Math.min(from.x, to.x)), timeAt(Math.max(from.x, to.x))];
    if (from.shift) return select(start, end);
    choosing = done ? null : [start, end];
    if (!done || end - start < 20) return draw();
    zoom = [start, end];
    goTo(state.t > start && state.t < end ? state.t : (start + end) / 2, { mover: "zoom" });
  },
  hover: (at) => showValues(at ? timeAt(at.x) : state.t),
});
byId("whole").onclick = () => {
  zoom = null;
  update();
};
onResize(canvas, update);
on(["survey", "data"], () => stamp++);
on(["moved", "data", "survey", "marks"], update);
