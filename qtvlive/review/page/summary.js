// The Summary dialog: what was recorded, its rhythms and counts, and the verdicts.

import { fullText, lengthText, zoneName } from "./clock.js";
import { byId, make, sentence } from "./dom.js";
import { on, state } from "./state.js";

export const labelsText = () => Object.entries(state.survey.labels ?? {}).map(([label, count]) => `${count} ${label}`).join(", ");

/** @param {string} id @param {(string | number)[][]} rows */
function fill(id, rows) {
  byId(id).replaceChildren(...rows.map((cells) => make("tr", "", ...cells.map((cell) => make("td", "", `${cell}`)))));
  /** @type {HTMLElement} */ (byId(id).parentElement).hidden = !rows.length;
}

function show() {
  const { overview, survey } = state;
  const span = `${fullText(overview.start_s)} to ${fullText(overview.end_s)}. Times: ${zoneName()}`;
  const beats = !survey.counts ? "The beats are still being counted" : `Beats: ${labelsText() || "none"}`;
  const notes = [overview.test, `Source: ${overview.source}`, span, beats, ...overview.followed, ...overview.notes, `Reviewer: ${overview.who}`];
  byId("notes").replaceChildren(...notes.flatMap((text) => (text ? make("li", "", sentence(text)) : [])));
  const { rhythms = [], patterns = {} } = survey.counts ? survey : {};
  fill("rhythms", rhythms.map(([name, spells, seconds, percent]) => [name, spells, lengthText(seconds), `${percent.toFixed(1)}%`]));
  const { pvc_burden, pauses, analysable_s = 0 } = survey.counts ?? {};
  const others = { "PVC burden": pvc_burden == null ? "--" : `${pvc_burden.toFixed(2)}%`, "Pauses of 2 s or more": pauses ?? 0, "Time analysed": lengthText(analysable_s) };
  fill("patterns", survey.counts ? Object.entries({ ...patterns, ...others }) : []);
  const percent = (/** @type {number | null} */ share) => (share === null ? "--" : `${(100 * share).toFixed(0)}%`);
  fill("shares", overview.shares.map((each) => [each.title, each.alarms, each.true, each.false, each.unsure, each.not_judged, percent(each.true_share)]));
}

on(["data", "survey"], show);
