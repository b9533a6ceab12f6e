// The page: several minutes of one lead, line under line.

import { ask, coalesced } from "./api.js";
import { BLUE, COLOURS, GREY, box, hatch, holes, onPointer, onResize, penFor, quantiles, roomOf, shadeSpans, trace, write } from "./canvas.js";
import { timeText, wall } from "./clock.js";
import { typed } from "./dom.js";
import { clamp, goTo, on, select, state } from "./state.js";
import { shown } from "./strip.js";

const canvas = typed("page", HTMLCanvasElement);
const MARGIN = 58;
const BEAT_S = [0.1, 0.3]; // coloured before and after the R peak

/** @type {import("./api.js").Page} */
let data = { pieces: [], beats: [] };
let page = { start: 0, rows: 1, rowS: 30, lead: "", width: 0, height: 0 };
let heldOf = {};
/** Of each recording, as a stay's amplifier may have been changed. @type {number[]} */
let swingsMv = [];

/** @param {number} step */
export function stepPage(step) {
  const { start_s, end_s } = state.overview;
  const by = step * page.rows * page.rowS;
  if (page.start + by < end_s && page.start + by > start_s - Math.abs(by)) page = { ...page, start: page.start + by };
  heldOf = {};
  goTo(state.t + by);
}

const update = coalesced(async () => {
  const { width, height } = roomOf(canvas);
  if (!width) return;
  const { overview, settings, t } = state;
  const rowS = Number(settings.row);
  const rows = clamp(Math.floor(height / (rowS < 30 ? 44 : 29)), 1, 60);
  const lineOf = (/** @type {number} */ at) => at - (((wall(at) % rowS) + rowS) % rowS);
  let { start } = page;
  if (t < start || t >= start + rows * rowS || rowS !== page.rowS || rows !== page.rows) {
    const last = lineOf(overview.end_s) - (rows - 1) * rowS;
    start = Math.max(lineOf(overview.start_s), Math.min(last, lineOf(t) - Math.floor(rows / 2) * rowS));
  }
  const wanted = { start, rows, rowS, lead: settings.lead, width, height };
  if (heldOf !== overview || JSON.stringify(wanted) !== JSON.stringify(page)) {
    const [asked, rate] = [page, clamp((3 * devicePixelRatio * (width - MARGIN)) / rowS, 1, 1000)];
    data = await ask("page", { start, end: start + rows * rowS, lead: wanted.lead, rate });
    if (asked !== page) return; // it has been turned meanwhile
    [page, heldOf] = [wanted, overview];
    swingsMv = data.pieces.map(({ traces }) => {
      const [low, high] = quantiles(traces, 0.003, 0.997);
      return Math.max(1, high - low); // so that the noise of an asystole is never blown up to look like fibrillation
    });
  }
  draw();
});

function draw() {
  const { start, rows, rowS, width, height } = page;
  const pen = penFor(canvas, width, height);
  const [lane, strip] = [(height - 4) / rows, shown()];
  const missing = holes(data.pieces, 0, start, start + rows * rowS);
  for (let row = 0; row < rows; row++) {
    const [from, to, top] = [start + row * rowS, start + (row + 1) * rowS, 2 + row * lane];
    if (from >= state.overview.end_s) break;
    const xOf = (/** @type {number} */ t) => MARGIN + ((clamp(t, from, to) - from) / rowS) * (width - MARGIN - 4);
    // The clock drifts against the samples, so a line may start a moment before its round second.
    write(pen, timeText(from + 0.5), MARGIN - 6, top + 0.55 * lane, { align: "right", size: 10 });
    for (const [a, b] of missing) if (a < to && b > from) hatch(pen, xOf(a), top + 2, xOf(Math.min(b, state.overview.end_s)) - xOf(a), lane - 4);
    shadeSpans(pen, xOf, from, to, top, lane);
    box(pen, `${BLUE}22`, xOf(strip[0]), top, xOf(strip[1]) - xOf(strip[0]), lane);
    for (const { raised_s, cleared_s, priority } of state.overview.alarms) {
      if (raised_s >= to || (cleared_s ?? Infinity) < from) continue;
      const [x, colour] = [xOf(raised_s), COLOURS[priority] ?? GREY];
      if (priority === "high") box(pen, `${colour}66`, x, top + lane - 2, xOf(cleared_s ?? state.overview.end_s) - x, 2);
      if (raised_s >= from) box(pen, colour, x - 1, top + lane - 9, 3, 9);
    }
    const draw = (/** @type {number} */ a, /** @type {number} */ b, /** @type {string} */ colour, /** @type {number} */ thickness) => {
      for (const [n, { first_s, fs, traces }] of data.pieces.entries()) {
        const yOf = (/** @type {number} */ mv) => top + 0.55 * lane - clamp((mv / swingsMv[n]) * 0.85, -1, 1) * lane;
        const [first, end] = [Math.max(a, from), Math.min(b, to)].map((t) => Math.ceil((t - first_s) * fs));
        trace(pen, traces[0], (i) => xOf(first_s + i / fs), yOf, colour, thickness, first, end + 1);
      }
    };
    let since = from;
    for (const [t, label] of data.beats) {
      if (!COLOURS[label] || t + BEAT_S[1] < from || t - BEAT_S[0] > to) continue;
      draw(since, t - BEAT_S[0], "#222", 0.8);
      draw(t - BEAT_S[0], (since = t + BEAT_S[1]), COLOURS[label], 1);
    }
    draw(since, to, "#222", 0.8);
  }
}

/** @param {import("./canvas.js").Point} at */
function timeAt({ x, y }) {
  const row = clamp(Math.floor(((y - 2) / (page.height - 4)) * page.rows), 0, page.rows - 1);
  return page.start + (row + clamp((x - MARGIN) / (page.width - MARGIN - 4), 0, 0.999)) * page.rowS;
}

onPointer(canvas, {
  click: (at) => (at.shift ? select(state.t, timeAt(at)) : goTo(timeAt(at))),
  drag: (from) => (to) => select(timeAt(from), timeAt(to)),
});
onResize(canvas, update);
on(["moved", "data", "marks"], update);
