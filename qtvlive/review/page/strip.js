// The strip: the cursor, the beat under it, and the calipers.

import { ask, coalesced } from "./api.js";
import { BLUE, MM, box, onPointer, onResize, penFor, roomOf } from "./canvas.js";
import { fullText, lengthText } from "./clock.js";
import { byId, typed } from "./dom.js";
import { rhythmText } from "./indices.js";
import { MARGIN, drawPaper, fittingGain, leastHeight, namesOf } from "./paper.js";
import { clamp, goTo, on, select, state } from "./state.js";

const canvas = typed("strip", HTMLCanvasElement);
const SPARE_S = 8; // read beyond each edge, so that the next beat is at hand
const NOTHING = { pieces: [], waves: [], paced_s: [], beats: [] };
const ON_A_BEAT_S = 0.06;
/** @type {Record<string, string>} */
const PATTERNS = { couplet: "second PVC in a row", r_on_t: "R on T", short_long_short: "short-long-short" };

/** @type {import("./paper.js").Sheet} */
export const sheet = { data: NOTHING, left: 0, width: 0, height: 0, speed: 25, gain: 10, legs: null, legsY: 0 };
let held = { from: 0, to: 0, level: "", overview: {} };
let movedLeg = 1;

const perSecond = () => Number(state.settings.speed) * MM;
export const widthS = () => Math.min(100, (roomOf(canvas).width - MARGIN) / perSecond());
const timeAt = (/** @type {number} */ x) => sheet.left + (x - MARGIN) / (sheet.speed * MM);

/** The times of the strip's two edges. */
export function shown() {
  const { start_s, end_s } = state.overview;
  const left = clamp(state.middle - widthS() / 2, start_s, Math.max(start_s, end_s - widthS()));
  return [left, left + widthS()];
}

export const beatAtCursor = () => nearestBeat(state.t, ON_A_BEAT_S);

/** @param {number} t @param {number} within */
function nearestBeat(t, within) {
  const near = sheet.data.beats.filter((beat) => Math.abs(beat.time_s - t) <= within);
  return near.sort((a, b) => Math.abs(a.time_s - t) - Math.abs(b.time_s - t))[0];
}

/** @param {number} step */
export function stepBeat(step) {
  const times = sheet.data.beats.map((beat) => beat.time_s);
  const beyond = (/** @type {number} */ t) => step * (t - state.t) > 0.001;
  const t = (step > 0 ? times.find(beyond) : times.findLast(beyond)) ?? state.t + step * 2;
  const [left, right] = shown();
  const edge = widthS() / 12;
  goTo(t, { middle: t > left + edge && t < right - edge ? state.middle : t + (step * widthS()) / 3 });
}

export const stepStrip = (/** @type {number} */ step) => {
  const [left, right] = shown();
  goTo((left + right) / 2 + step * 0.9 * widthS());
};

const pieceAt = (/** @type {number} */ t) => sheet.data.pieces.findLast((piece) => piece.first_s <= t);

/** The calipers stand on samples. @param {number} t */
function snapped(t, steps = 0) {
  const piece = pieceAt(t);
  return piece ? piece.first_s + (Math.round((t - piece.first_s) * piece.fs) + steps) / piece.fs : t;
}

/** @param {number} step */
export function nudgeCalipers(step) {
  if (sheet.legs) sheet.legs[movedLeg] = snapped(sheet.legs[movedLeg], step);
  draw();
}

export function calipersText() {
  if (!sheet.legs || sheet.legs[0] === sheet.legs[1]) return "";
  const [from, to] = sheet.legs.toSorted((a, b) => a - b);
  const ms = 1000 * (to - from);
  const texts = [`${ms.toFixed(1)} ms`, `${(60000 / ms).toFixed(0)} a minute`];
  const beat = sheet.data.beats.find((each) => each.time_s > from + 0.015 && each.time_s < from + 0.14);
  if (beat?.rr_ms && ms >= 200 && ms < beat.rr_ms) {
    const isBazett = state.overview.correction === "bazett";
    const qtc = ms / (beat.rr_ms / 1000) ** (isBazett ? 1 / 2 : 1 / 3);
    texts[1] = `if this is a QT, ${isBazett ? "QTcB" : "QTcF"} is ${qtc.toFixed(0)} ms with the preceding RR`;
  }
  return texts.join(", ");
}

function cursorText() {
  if (state.span) return `Selected: ${fullText(state.span[0])} to ${fullText(state.span[1])}, ${lengthText(state.span[1] - state.span[0])}`;
  const beat = beatAtCursor();
  if (!beat) return `${state.overview.calibrated ? "" : "Uncalibrated: amplitudes are not in mV. "}Click a beat to correct it. Drag for calipers.`;
  const whole = (/** @type {string} */ name, /** @type {number | undefined} */ ms) => ms && `${name} ${ms.toFixed(0)} ms`;
  const range = beat.qt_lower_ms && beat.qt_upper_ms ? ` (${beat.qt_lower_ms.toFixed(0)} to ${beat.qt_upper_ms.toFixed(0)})` : "";
  const qt = beat.qt_ms && `${whole("QT", beat.qt_ms)}${range}`;
  const patterns = beat.pattern?.split(" ").map((name) => PATTERNS[name] ?? name) ?? [];
  const isCorrected = beat.reason === "no QT" && state.overview.followed.length > 0;
  const use = isCorrected ? "no QT, as a corrected beat is not measured: use the calipers" : beat.usable ? "used in the indices" : `not in the indices: ${beat.reason}`;
  const texts = [`Beat ${beat.label}`, whole("RR", beat.rr_ms), whole("QRS", beat.qrs_ms), qt, whole("global QT", beat.qt_global_ms)];
  return [...texts, beat.rhythm && rhythmText(beat.rhythm), ...patterns, use].filter(Boolean).join(" · ");
}

function draw() {
  const { width, height } = roomOf(canvas);
  Object.assign(sheet, { width, height: Math.max(height, leastHeight(sheet.data, 12)) });
  sheet.gain = Number(state.settings.gain) || fittingGain(sheet);
  const pen = penFor(canvas, width, sheet.height);
  drawPaper(pen, sheet);
  const [beat, x] = [beatAtCursor(), MARGIN + (state.t - sheet.left) * sheet.speed * MM];
  if (x >= MARGIN) box(pen, beat ? "#1560bd22" : BLUE, x - (beat ? 9 : 0.5), 16, beat ? 18 : 1, sheet.height);
  byId("beat").textContent = cursorText();
  byId("more-leads").textContent = sheet.height > height + 16 ? `Scroll for ${sheet.data.waves.length ? "the other waves" : `all ${namesOf(sheet.data).length} leads`}${state.settings.view === "strip" ? "" : ", or press 3"}` : "";
  byId("calipers").textContent = calipersText();
  Object.assign(canvas.dataset, { left: sheet.left, margin: MARGIN, pixelsPerSecond: sheet.speed * MM });
}

const update = coalesced(async () => {
  const [left, right] = shown();
  const { overview, settings } = state;
  const scales = { left, speed: Number(settings.speed) };
  if (left - SPARE_S / 2 < held.from || right + SPARE_S / 2 > held.to || held.level !== settings.level || held.overview !== overview) {
    const wanted = { from: left - SPARE_S, to: right + SPARE_S, level: settings.level, overview };
    try {
      sheet.data = await ask("strip", { start: wanted.from, end: wanted.to, level: !!wanted.level });
    } catch (error) {
      [sheet.data, held.overview] = [NOTHING, {}]; // the last ECG must not pass for this time's
      penFor(canvas, sheet.width, sheet.height);
      throw error;
    }
    held = wanted;
  }
  Object.assign(sheet, scales);
  if (sheet.legs && !sheet.legs.some((t) => t > left - 60 && t < right + 60)) sheet.legs = null;
  draw();
});

onPointer(canvas, {
  click({ x, shift }) {
    if (shift) return select(state.t, timeAt(x));
    const beat = nearestBeat(timeAt(x), Math.max(ON_A_BEAT_S, 12 / perSecond()));
    goTo(beat?.time_s ?? snapped(timeAt(x)), { middle: state.middle });
  },
  drag(from) {
    if (from.shift) return (to) => select(timeAt(from.x), timeAt(to.x));
    const grabbed = sheet.legs?.findIndex((t) => Math.abs(t - timeAt(from.x)) * perSecond() < 6) ?? -1;
    const legs = (sheet.legs = grabbed >= 0 && sheet.legs ? sheet.legs : [snapped(timeAt(from.x)), 0]);
    movedLeg = grabbed >= 0 ? grabbed : 1;
    if (grabbed < 0) sheet.legsY = Math.max(from.y, 56);
    return (to) => {
      legs[movedLeg] = snapped(timeAt(to.x));
      draw();
    };
  },
});
canvas.addEventListener(
  "wheel",
  (event) => {
    const scrollsDown = sheet.height > roomOf(canvas).height && !event.shiftKey;
    const pixels = scrollsDown ? event.deltaX : event.deltaX + event.deltaY;
    if (!pixels || event.ctrlKey) return;
    event.preventDefault();
    const [left, right] = shown().map((t) => t + pixels / perSecond());
    goTo(clamp(state.t, left, right), { middle: (left + right) / 2 });
  },
  { passive: false },
);
onResize(canvas, update);
on(["moved", "data", "marks"], update);
