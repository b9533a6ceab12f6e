// The page of shapes, on which a whole group of beats is relabelled.

import { changeBeats } from "./actions.js";
import { ask, coalesced } from "./api.js";
import { COLOURS, INK, box, penFor, trace, write } from "./canvas.js";
import { fullText } from "./clock.js";
import { button, byId, make } from "./dom.js";
import { clamp, goTo, on, state } from "./state.js";

const [WIDTH, HEIGHT] = [202, 104];
const ORDER = "VSQPN"; // the doubtful ones first

let held = { start: 0, end: -1, beats: "" };

const update = coalesced(async () => {
  const { corrections, is_open, revision } = state.overview;
  const beats = is_open ? `${corrections.map((entry) => entry.id)}` : `${revision}`; // a running one would never rest
  if (state.settings.view !== "shapes" || (beats === held.beats && state.t >= held.start && state.t <= held.end)) return;
  byId("shapes").replaceChildren();
  const { t } = state;
  let found = await ask("shapes", { t });
  while (!found.groups) {
    byId("shapes-status").textContent = `Sorting the beats… ${(100 * found.progress).toFixed(0)}%`;
    if (state.settings.view !== "shapes") return void (held.end = -1);
    found = await ask("shapes", { t });
  }
  held = { start: Math.min(t, found.start_s), end: Math.max(t, found.end_s), beats };
  const left = found.without_ecg ? ` ${found.without_ecg} beats have no ECG, and are in no group.` : "";
  byId("shapes-status").textContent = `${fullText(found.start_s)} to ${fullText(found.end_s)}, in ${found.names.join(", ") || "no lead"}. Click a shape to step through its beats.${left}`;
  const groups = found.groups.toSorted((a, b) => ORDER.indexOf(a.label) - ORDER.indexOf(b.label));
  const most = Math.max(...groups.map((group) => group.times_s.length));
  const usual = groups.filter((group) => group.times_s.length > most / 50).flatMap((group) => group.mean.flat());
  const range = [Math.min(-0.3, ...usual), Math.max(0.7, ...usual)];
  byId("shapes").replaceChildren(...groups.map((group) => card(group, range)));
});

/** All share one gain. @param {import("./api.js").Shape} shape @param {number[]} range */
function card({ label, mixed, times_s, mean, examples }, [low, high]) {
  const canvas = make("canvas", "");
  const pen = penFor(canvas, WIDTH, HEIGHT);
  box(pen, "#fffcfb", 0, 0, WIDTH, HEIGHT);
  mean.forEach((values, lead) => {
    const each = WIDTH / mean.length;
    const xAt = (/** @type {number} */ i) => each * lead + 3 + (i / values.length) * (each - 6);
    const yOf = (/** @type {number} */ mv) => 20 + ((high - mv) / (high - low)) * (HEIGHT - 24);
    for (const example of examples) trace(pen, example[lead], xAt, yOf, mixed ? "#59636e88" : "#59636e38", 1);
    if (!mixed) trace(pen, values, xAt, yOf, COLOURS[label] ?? INK, 1.6);
  });
  const title = `${label} · ${times_s.length} ${times_s.length > 1 ? "beats" : "beat"}${mixed ? " of mixed shapes" : ""}`;
  write(pen, title, 5, 10, { colour: COLOURS[label] ?? INK, size: 12, bold: true, halo: true });
  const labels = [..."NSVPQ"].map((each) => Object.assign(button(each, () => changeBeats(each, times_s)), { disabled: each === label, title: `Relabel all as ${each}` }));
  const element = make("div", "shape", canvas, make("div", "bar", make("span", "group", ...labels), button("Delete", () => changeBeats(null, times_s))));
  Object.assign(element.dataset, { label, beats: times_s.length });
  let place = -1;
  canvas.ariaLabel = title;
  canvas.onclick = (event) => {
    place = event.shiftKey ? clamp(place - 1, 0, times_s.length) : (place + 1) % times_s.length;
    for (const other of byId("shapes").children) other.ariaCurrent = `${other === element}`;
    goTo(times_s[place]);
  };
  return element;
}

on(["moved", "data"], update);
