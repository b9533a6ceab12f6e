// A strip on ECG paper, drawn alike for the screen and for a picture.

import { BLUE, COLOURS, GREY, INK, MM, box, hatch, holes, quantiles, shadeSpans, trace, write } from "./canvas.js";
import { ticks, timeText } from "./clock.js";
import { state } from "./state.js";

/**
 * @typedef {import("./canvas.js").Pen} Pen
 * @typedef {import("./canvas.js").Scale} Scale
 * @typedef {{data: import("./api.js").Strip, left: number, width: number, height: number, speed: number, gain: number,
 *   legs: [number, number] | null, legsY: number}} Sheet
 */

/** The calibration pulses have the margin, and the labels the top. */
export const MARGIN = 10 * MM;
const TOP = 10 * MM;
const FOOT = 3 * MM;
/** The height of a wave, and the least of a lead above it: the ECG keeps its room, and the strip scrolls. */
const [WAVE, LEAD_OVER_WAVES] = [10 * MM, 15 * MM];
/** @type {Record<string, string>} */
const WAVE_COLOURS = { pressure: "#b01818", pleth: "#0f7f9b", respiration: "#8a5a00" };

/** @param {import("./api.js").Strip} data */
export const namesOf = (data) => data.pieces.reduce((most, { names }) => (names.length > most.length ? names : most), data.pieces[0]?.names ?? [""]);
/** @param {import("./api.js").Strip} data @param {number} laneMm */
export const leastHeight = (data, laneMm) =>
  TOP + FOOT + namesOf(data).length * Math.max(laneMm * MM, data.waves.length && LEAD_OVER_WAVES) + data.waves.length * WAVE;

/** The heights of a lead and of a wave. @param {Sheet} sheet */
function lanesOf({ data, height }) {
  const [leads, waves, room] = [namesOf(data).length, data.waves.length, height - TOP - FOOT];
  const wave = Math.max(WAVE, room / (2 * leads + waves));
  return [(room - waves * wave) / leads, wave];
}

/** The standard gain, halved until the leads stay out of each other. It is never raised, or noise would pass for
 * fibrillation. @param {Sheet} sheet */
export function fittingGain(sheet) {
  const { data } = sheet;
  const names = namesOf(data);
  const swings = names.map((_, lead) => {
    const [low, high] = quantiles(data.pieces.map(({ traces }) => traces[lead] ?? []), 0.01, 0.99);
    return high - low;
  });
  const laneMm = lanesOf(sheet)[0] / MM;
  const [usual] = quantiles([swings], 0.75);
  return [10, 5].find((gain) => usual * gain <= 1.1 * laneMm) ?? 2.5;
}

/** @param {Pen} pen @param {Sheet} sheet */
export function drawPaper(pen, sheet, isPicture = false) {
  const { data, left, width, height, speed } = sheet;
  const right = left + (width - MARGIN) / (speed * MM);
  const xOf = (/** @type {number} */ t) => MARGIN + (t - left) * speed * MM;
  drawGrid(pen, Math.round(xOf(ticks(left, left + 2, 1)[0] ?? left)), width, height);
  const names = namesOf(data);
  const [lane, waveLane] = lanesOf(sheet);
  const levels = names.map((_, lead) => drawLead(pen, sheet, lead, TOP + lead * lane, lane, xOf, right));
  data.waves.forEach((wave, place) => drawWave(pen, wave, TOP + names.length * lane + place * waveLane, waveLane, xOf, left, right));
  pen.save();
  pen.beginPath();
  pen.rect(MARGIN, 0, width, height);
  pen.clip();
  shadeSpans(pen, xOf, left, right, 0, height, !isPicture);
  for (const { name, start_s, end_s, text } of state.overview.corrections) {
    if (name === "exclude" && start_s < right && end_s > left) write(pen, text, xOf(Math.max(start_s, left)) + 4, height - 22, { halo: true });
  }
  for (const t of data.paced_s) box(pen, COLOURS.P, xOf(t) - 1, TOP - 7, 2, 10);
  drawBeats(pen, sheet, xOf, levels);
  drawAlarms(pen, xOf, left, right, height);
  for (const t of ticks(left, right, 90 / (speed * MM))) {
    box(pen, GREY, Math.round(xOf(t)), height - 12, 1, 12);
    if (xOf(t) < width - 50) write(pen, timeText(t), xOf(t) + 4, height - 7, { size: 10, halo: true });
  }
  if (sheet.legs) drawCalipers(pen, sheet.legs, sheet.legsY, xOf, height);
  pen.restore();
  const gain = sheet.gain === 10 || !state.overview.calibrated ? "" : `  ${sheet.gain} mm/mV`;
  // A lead is named at the left, and again where it becomes another.
  const inSight = data.pieces.filter(({ first_s, fs, traces }) => first_s < right && first_s + traces[0].length / fs > left);
  names.forEach((usual, lead) => {
    const own = inSight.length ? inSight.map((piece) => ({ x: xOf(piece.first_s), name: piece.names[lead] })) : [{ x: 0, name: usual }];
    own.forEach(({ x, name }, n) => {
      if (name === undefined || name === own[n - 1]?.name) return;
      if (n) box(pen, "#16324f", x, TOP + lead * lane, 1, lane);
      write(pen, name + gain, (n ? x : MARGIN) + 4, TOP + lead * lane + 8, { colour: "#16324f", size: 13, bold: true, halo: true });
    });
  });
}

/** It fills its lane, so the grid says nothing of its size. A pressure has its range in the margin.
 * @param {Pen} pen @param {import("./api.js").Wave} wave @param {number} top @param {number} lane
 * @param {Scale} xOf @param {number} left @param {number} right */
function drawWave(pen, wave, top, lane, xOf, left, right) {
  const { first_s, fs, names, traces, kind, unit } = wave;
  const [first, end] = [left, right].map((t) => Math.max(0, Math.ceil((t - first_s) * fs)));
  const values = traces[0].slice(first, end + 1);
  const [low, high] = quantiles([values], 0, 1);
  const span = Math.max(high - low, unit === "mmHg" ? 40 : unit ? 5 : 1); // so that a pressure with no pulse looks flat
  const yOf = (/** @type {number} */ value) => top + lane / 2 - ((value - (low + high) / 2) / span) * (lane - 8);
  const colour = WAVE_COLOURS[kind] ?? INK;
  for (const [from, to] of holes([wave], 0, left, right)) hatch(pen, xOf(from), top, xOf(to) - xOf(from), lane);
  trace(pen, values, (i) => xOf(first_s + (first + i) / fs), yOf, colour, 1.25);
  write(pen, `${names[0]} ${unit}`, MARGIN + 4, top + 8, { colour, size: 12, bold: true, halo: true });
  if (!unit || values.every((value) => value === null)) return;
  write(pen, high.toFixed(0), MARGIN - 4, Math.min(yOf(high) + 2, top + lane / 2 - 5), { colour, align: "right", size: 10, halo: true });
  write(pen, low.toFixed(0), MARGIN - 4, Math.max(yOf(low) - 2, top + lane / 2 + 5), { colour, align: "right", size: 10, halo: true });
}

/** @param {Pen} pen @param {number} origin @param {number} width @param {number} height */
function drawGrid(pen, origin, width, height) {
  box(pen, "#fffcfb", 0, 0, width, height);
  for (const [step, colour] of /** @type {const} */ ([[MM, "#fbe9e7"], [5 * MM, "#f0b4ae"]])) {
    for (let x = origin % step; x < width; x += step) box(pen, colour, x, 0, 1, height);
    for (let y = 0; y < height; y += step) box(pen, colour, 0, y, width, 1);
  }
}

/** Returns where its baseline lies.
 * @param {Pen} pen @param {Sheet} sheet @param {number} lead @param {number} top @param {number} lane @param {Scale} xOf @param {number} right */
function drawLead(pen, { data, left, gain }, lead, top, lane, xOf, right) {
  const shown = data.pieces.map(({ first_s, fs, traces }) => {
    const [first, end] = [left, right].map((t) => Math.max(0, Math.ceil((t - first_s) * fs)));
    return { values: traces[lead]?.slice(first, end + 1) ?? [], xAt: (/** @type {number} */ i) => xOf(first_s + (first + i) / fs) };
  });
  const [low, level, high] = quantiles(shown.map(({ values }) => values), 0.002, 0.5, 0.998);
  const reach = (0.35 * lane) / (gain * MM); // a tall complex may not push the baseline out of its lane
  const middle = Math.min(Math.max((low + high) / 2, level - reach), level + reach);
  const yOf = (/** @type {number} */ mv) => top + lane / 2 - (mv - middle) * gain * MM;
  for (const [from, to] of holes(data.pieces, lead, left, right)) {
    hatch(pen, xOf(from), top, xOf(to) - xOf(from), lane);
    if (xOf(to) - xOf(from) > 60) write(pen, "no ECG", xOf((from + to) / 2), top + lane / 2, { align: "center", size: 13, halo: true });
  }
  for (const { values, xAt } of shown) trace(pen, values, xAt, yOf, INK, 1.25);
  if (state.overview.calibrated) {
    const step = lane > (gain + 10) * MM ? 5 * MM : MM;
    const foot = step * Math.round((top + lane / 2 + (gain * MM) / 2) / step) + 0.5;
    trace(pen, [0, 0, 1, 1, 0, 0], (i) => MM * [1, 2.5, 2.5, 7.5, 7.5, 9][i], (mv) => foot - mv * gain * MM, INK, 1.25);
  }
  return { y: yOf(level), bottom: top + lane };
}

/** @param {Pen} pen @param {Sheet} sheet @param {Scale} xOf @param {{y: number, bottom: number}[]} levels */
function drawBeats(pen, { data, speed, width }, xOf, levels) {
  const isWhole = (/** @type {number} */ x) => x > MARGIN + 14 && x < width - 14; // half a number is another number
  for (const beat of data.beats) {
    const x = xOf(beat.time_s);
    write(pen, beat.label, x, 25, { colour: COLOURS[beat.label] ?? INK, align: "center", size: 13, bold: true, halo: true });
    const room = ((beat.rr_ms ?? 0) / 1000) * speed * MM;
    if (room > 22 && isWhole(x - room / 2)) write(pen, `${beat.rr_ms?.toFixed(0)}`, x - room / 2, room > 38 ? 26 : 37, { align: "center", size: 10, halo: true });
    if (beat.qrs_onset_s === undefined || beat.t_end_s === undefined) continue;
    const { y, bottom } = levels[(beat.qt_lead ?? 1) - 1] ?? levels[0];
    const [from, to, under] = [xOf(beat.qrs_onset_s), xOf(beat.t_end_s), Math.min(y + 26, bottom - 8)];
    const colour = beat.usable ? BLUE : "#8793a1";
    for (const edge of [from, to]) box(pen, colour, edge - 0.5, y - 10, 1, under - y + 10);
    box(pen, colour, from, under - 1, to - from, 1);
    if (to - from > 22 && isWhole((from + to) / 2)) write(pen, `${beat.qt_ms?.toFixed(0)}`, (from + to) / 2 + 2, under + 7, { colour, align: "center", size: 10, halo: true });
  }
}

/** @param {Pen} pen @param {Scale} xOf @param {number} left @param {number} right @param {number} height */
function drawAlarms(pen, xOf, left, right, height) {
  let free = MARGIN;
  for (const alarm of state.overview.alarms) {
    if (alarm.raised_s > right || (alarm.cleared_s ?? Infinity) < left) continue;
    const [x, colour] = [Math.max(MARGIN, xOf(alarm.raised_s)), COLOURS[alarm.priority] ?? GREY];
    box(pen, colour, x, 0, xOf(Math.min(alarm.cleared_s ?? right, right)) - x, 3);
    if (alarm.raised_s >= left) for (let y = 0; y < height; y += 8) box(pen, colour, Math.round(x), y, 1, 4);
    const text = alarm.judged ? `${alarm.title} (judged ${alarm.judged.verdict})` : alarm.title;
    pen.font = "700 11px system-ui, sans-serif";
    const [at, size] = [Math.max(x, free), pen.measureText(text).width + 8];
    box(pen, colour, at, 0, size, 15);
    write(pen, text, at + 4, 8, { colour: alarm.priority === "medium" ? INK : "#fff", bold: true });
    free = at + size + 2;
  }
}

/** @param {Pen} pen @param {[number, number]} legs @param {number} y @param {Scale} xOf @param {number} height */
function drawCalipers(pen, legs, y, xOf, height) {
  const [a, b] = legs.map(xOf);
  const step = Math.abs(b - a);
  // Marching them on shows whether a rhythm is regular.
  if (step > 12) for (let x = a % step; x < xOf(legs[0]) + 4000; x += step) box(pen, "#0a53b0", x - 0.5, y - 4, 1, 8);
  for (const x of [a, b]) box(pen, "#0a53b0", x - 0.5, TOP - 6, 1, height);
  box(pen, "#0a53b0", a, y - 1, b - a, 2);
  const text = `${(1000 * Math.abs(legs[1] - legs[0])).toFixed(0)} ms`;
  write(pen, text, (a + b) / 2, y - 11, { colour: "#0a53b0", align: "center", size: 13, bold: true, halo: true });
}
