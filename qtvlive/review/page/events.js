// The list of alarms, findings and corrections, and the verdict on the chosen alarm.

import { judge, undo } from "./actions.js";
import { dayText, fullText, lengthText, timeText, zoneText } from "./clock.js";
import { button, buttonsIn, byId, make, offer, tell, typed } from "./dom.js";
import { clamp, goTo, on, state } from "./state.js";
import { widthS } from "./strip.js";

/** @typedef {{key: string, t: number, text: string, size: number, middle?: number,
 *   alarm?: import("./api.js").Alarm, entry?: import("./api.js").Entry}} Item */

const filter = typed("filter", HTMLSelectElement);
const worstFirst = typed("worst", HTMLInputElement);
const note = typed("alarm-note", HTMLInputElement);
const MOST_ROWS = 50;

/** Each list's title and items. @type {Map<string, [string, Item[]]>} */
let lists = new Map();
let chosenKey = "";
let notedKey = "";

const keyOf = (/** @type {import("./api.js").Alarm} */ alarm) => `${alarm.kind} ${alarm.raised_s}`;

function gather() {
  const { alarms, corrections, doses, log, theirs, end_s } = state.overview;
  const items = alarms.map((alarm) => ({ key: keyOf(alarm), t: alarm.raised_s, text: alarm.title, size: alarm.lasted_s ?? end_s - alarm.began_s, alarm }));
  const found = (/** @type {string} */ group) =>
    (state.survey.findings ?? [])
      .filter((each) => each.group === group)
      .map(({ start_s, end_s, text, size, rhythm }) => ({ key: `${group} ${start_s}`, t: start_s, middle: Math.min((start_s + end_s) / 2, start_s + 3), text, size, rhythm }));
  lists = new Map();
  lists.set("alarm", ["All alarms", items]);
  lists.set("alarm open", ["Alarms not judged", items.filter(({ alarm }) => !alarm.judged)]);
  for (const [kind, title] of new Map(alarms.map((alarm) => [alarm.kind, alarm.title]))) {
    lists.set(`alarm of ${kind}`, [`– ${title}`, items.filter(({ alarm }) => alarm.kind === kind)]);
  }
  lists.set("pause", ["Pauses of 2 s or more", found("pause")]);
  lists.set("run", ["Runs of 3 or more", found("run")]);
  const spells = found("rhythm");
  lists.set("rhythm", ["AF and other rhythms", spells]);
  for (const name of new Set(spells.map(({ rhythm }) => rhythm))) lists.set(`rhythm of ${name}`, [`– ${name}`, spells.filter(({ rhythm }) => rhythm === name)]);
  lists.set("doubt", ["Doubtful QT", found("doubt")]);
  const entries = corrections.map((entry) => ({ key: entry.id, t: entry.start_s, text: `${entry.text} (${entry.who})`, size: entry.end_s - entry.start_s, entry }));
  lists.set("correction", ["Corrections", entries.sort((a, b) => a.t - b.t)]);
  if (doses.length) lists.set("dose", ["Dose marks", doses.map(([t, text], n) => ({ key: `dose ${n}`, t, text: `Dose: ${text}`, size: 0 }))]);
  if (theirs) lists.set("theirs", ["Hospital monitor's alarms", theirs.map(([t, text], n) => ({ key: `theirs ${n}`, t, text, size: 0 }))]);
  lists.set("log", ["Key presses and remarks", log.map(([t, text], n) => ({ key: `log ${n}`, t, text, size: 0 }))]);
  const count = (/** @type {string} */ name, /** @type {Item[]} */ all) => (isSurveyed(name) && !state.survey.findings ? "…" : all.length);
  offer(filter, [...lists].map(([name, [title, all]]) => [name, `${title} (${count(name, all)})`]), lists.has(filter.value) ? filter.value : "alarm");
  show();
}

const isSurveyed = (/** @type {string} */ name) => ["pause", "run", "rhythm", "doubt"].includes(name);

function listed() {
  const items = lists.get(filter.value)?.[1] ?? [];
  return worstFirst.checked ? items.toSorted((a, b) => b.size - a.size) : items;
}

/** @param {Item} item */
function visit({ key, t, alarm, middle }) {
  chosenKey = key;
  goTo(t, { alarm, middle: alarm ? t - widthS() / 5 : Math.min(middle ?? t, t + widthS() / 3) }); // an alarm follows its cause
}

/** Through the list on show, or through that of a group. @param {number} by */
export function step(by, group = "") {
  if (!filter.value.startsWith(group)) filter.value = group;
  const items = listed();
  const place = items.findIndex((item) => item.key === chosenKey && (worstFirst.checked || Math.abs(item.t - state.t) < 0.01));
  const beyond = (/** @type {Item} */ item) => worstFirst.checked || by * (item.t - state.t) > 0.001 || (item.t === state.t && item.key !== chosenKey);
  const next = place >= 0 ? items[place + by] : by > 0 ? items.find(beyond) : items.findLast(beyond);
  if (next) return visit(next);
  show();
  const isEarly = isSurveyed(filter.value) && !state.survey.findings;
  tell(isEarly ? "The beats are still being searched. Try again in a moment." : `There is none ${by > 0 ? "after" : "before"} this.`);
}

function show() {
  const items = listed();
  const isCurrent = (/** @type {Item} */ item) => (item.alarm ? item.alarm === state.alarm : item.key === chosenKey);
  let place = items.findIndex(isCurrent);
  if (place < 0) place = worstFirst.checked ? 0 : items.findLastIndex((item) => item.t <= state.t);
  const first = clamp(place - MOST_ROWS / 2, 0, Math.max(0, items.length - MOST_ROWS));
  const after = items.length - first - MOST_ROWS;
  /** @type {HTMLElement[]} */
  const rows = [];
  /** @type {HTMLElement | undefined} */
  let current;
  let day = "";
  if (first) rows.push(make("p", "", button(`${first} before these`, () => visit(items[first - 1]))));
  items.slice(first, first + MOST_ROWS).forEach((item, n) => {
    if (day !== (day = `${dayText(item.t)} ${zoneText(item.t)}`.trim())) rows.push(make("p", "", day));
    const { alarm, entry } = item;
    const row = make("div", `event ${alarm?.priority ?? ""} ${alarm?.grave ? "grave" : ""}`, make("time", "", timeText(item.t)), make("span", "", item.text));
    if (alarm?.judged) row.append(make("b", alarm.judged.verdict, alarm.judged.verdict));
    if (entry) row.append(button("Undo", () => undo(entry)));
    Object.assign(row, { ariaCurrent: `${isCurrent(item)}`, onclick: () => visit(item) });
    rows.push(row);
    if (first + n === place) current = row;
  });
  if (after > 0) rows.push(make("p", "", button(`${after} after these`, () => visit(items[first + MOST_ROWS]))));
  byId("events").replaceChildren(...(rows.length ? rows : [make("p", "", isSurveyed(filter.value) && !state.survey.findings ? "Searching…" : "None.")]));
  showAlarm();
  const position = `${filter.value} ${worstFirst.checked} ${items[place]?.key}`;
  if (position !== scrolledTo) current?.scrollIntoView({ block: "nearest" });
  scrolledTo = position;
}

let scrolledTo = "";

function showAlarm() {
  const { alarm } = state;
  byId("alarm").hidden = !alarm;
  if (!alarm) return;
  const { judged, began_s, lasted_s, cleared_s, raised_s } = alarm;
  byId("alarm-title").textContent = `${alarm.title}, ${fullText(raised_s)}`;
  const own = lasted_s === null || cleared_s === null ? "lasts to the end" : `lasted ${lengthText(lasted_s)} (the alarm ${lengthText(cleared_s - raised_s)})`;
  const lasted = `Began at ${timeText(began_s)} and ${own}`;
  byId("alarm-detail").textContent = [lasted, alarm.detail, judged && `judged by ${judged.who}`].filter(Boolean).join("; ");
  if (notedKey !== (notedKey = `${keyOf(alarm)} ${judged?.note ?? ""}`)) note.value = judged?.note ?? "";
  for (const each of buttonsIn("verdicts")) each.ariaPressed = `${each.value === judged?.verdict}`;
}

for (const each of buttonsIn("verdicts")) each.onclick = () => judge(each.value);
note.onchange = () => state.alarm?.judged && judge(state.alarm.judged.verdict);
note.onkeydown = (/** @type {KeyboardEvent} */ event) => {
  if (event.key !== "Enter") return;
  note.blur();
  if (!state.alarm?.judged) tell("The note is saved with the verdict: press T, F or M.");
};
filter.onchange = worstFirst.onchange = show;
byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);
on(["data", "survey"], gather);
on(["moved"], show);
