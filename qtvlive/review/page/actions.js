// The corrections. Each is on the disk before the page says so.

import { ask, busy, send } from "./api.js";
import { fullText, lengthText } from "./clock.js";
import { askNote, tell, typed } from "./dom.js";
import { emit, reload, state } from "./state.js";
import { beatAtCursor, calipersText, sheet, shown } from "./strip.js";

const LONGEST_RELABELLED_S = 7200;

/** @param {string} name @param {object} values */
export function correct(name, values) {
  tell("Saving…");
  const saved = send(name, values).then(({ text }) => {
    tell(`Saved: ${text}`);
    return reload();
  });
  return busy(saved);
}

export const lastOwn = () => state.overview.corrections.findLast((entry) => entry.who === state.overview.who);

export async function undo(entry = lastOwn()) {
  if (!entry) return tell("You have no correction to undo.");
  await correct("undo", { id: entry.id });
  tell(`Undone: ${entry.text}, at ${fullText(entry.start_s)}`);
}

/** A label of null deletes them. @param {string | null} label @param {number[]} times_s */
export const changeBeats = (label, times_s) => (label ? correct("relabel", { times_s, label }) : correct("delete_beats", { times_s }));

/** Of the selected span, or else the beat at the cursor. @param {string | null} label */
export async function changeChosen(label) {
  const [beat, { span }] = [beatAtCursor(), state];
  if (!span) return beat ? changeBeats(label, [beat.time_s]) : tell("Click a beat first, or select a span with Shift.");
  if (span[1] - span[0] > LONGEST_RELABELLED_S) return tell("Select at most two hours, or use the Shapes view.");
  const { beats } = await busy(ask("page", { start: span[0], end: span[1], lead: 0, rate: 1 }));
  if (!beats.length) return tell("The selected span has no beats.");
  state.span = null;
  await changeBeats(label, beats.map(([t]) => t));
}

export async function addBeat() {
  if (sheet.data.beats.some((beat) => Math.abs(beat.time_s - state.t) <= 0.1)) return tell("There is a beat here already. Click the peak of the missed one first.");
  await correct("add_beat", { time_s: state.t, label: "N" });
  tell("Saved: beat N added. It gets no QT; measure that with the calipers if you need it.");
}

export async function exclude() {
  const { span } = state;
  if (!span) return tell("Hold Shift and drag over the span first.");
  const note = await askNote(`Exclude ${lengthText(span[1] - span[0])} from ${fullText(span[0])}`);
  if (note === null) return;
  state.span = null;
  await correct("exclude", { start_s: span[0], end_s: span[1], note });
}

export async function keepStrip() {
  const [left, right] = shown();
  const time_s = Math.min((left + right) / 2, state.overview.end_s);
  const note = await askNote(`Add the 10 s around ${fullText(time_s)} to the report`, calipersText() && `Calipers: ${calipersText()}`);
  if (note !== null) await correct("strip", { time_s, note });
}

/** @param {string} verdict */
export async function judge(verdict) {
  const { alarm } = state;
  if (!alarm) return tell("Go to an alarm first.");
  await correct("verdict", { time_s: alarm.raised_s, alarm: alarm.kind, verdict, note: typed("alarm-note", HTMLInputElement).value });
}

export function clearMarks() {
  state.span = sheet.legs = null;
  emit("marks");
}
