// The header, the controls and the keys, and keeping up with the server.

import { addBeat, changeChosen, clearMarks, exclude, judge, keepStrip, lastOwn, undo } from "./actions.js";
import { ask } from "./api.js";
import { fullText, lengthText, parseTime, zoneName } from "./clock.js";
import "./closeup.js";
import { stepPage } from "./disclosure.js";
import { buttonsIn, byId, make, offer, sentence, typed } from "./dom.js";
import { step } from "./events.js";
import { savePicture } from "./picture.js";
import "./shapes.js";
import { clamp, emit, followAddress, goTo, on, reload, set, state } from "./state.js";
import { nudgeCalipers, sheet, stepBeat, stepStrip } from "./strip.js";
import { labelsText } from "./summary.js";
import { styleOf } from "./trends.js";

const [POLL_MS, QUIET_MS] = [2000, 400];
const CHOICES = /** @type {const} */ (["speed", "gain", "lead", "row", "extra"]);
const choice = (/** @type {string} */ name) => typed(name, HTMLSelectElement);
const time = typed("time", HTMLInputElement);
const level = typed("level", HTMLInputElement);
let surveys = 0;
let quietFrom = 0;

/** @param {string[]} problems */
function showProblems(problems) {
  byId("problems").hidden = !problems.length;
  byId("problems").replaceChildren(...problems.map((text) => make("p", "", sentence(text))));
}

function showOverview() {
  const { overview, survey, settings } = state;
  document.title = `${overview.test ? "TEST DATA: " : ""}${overview.title} - qtvlive review`;
  byId("title").textContent = overview.title;
  Object.assign(byId("test"), { hidden: !overview.test, title: overview.test });
  Object.assign(byId("followed"), { hidden: !overview.followed.length, title: overview.followed[0] });
  const extent = [lengthText(overview.end_s - overview.start_s), overview.is_open && "still recording, or interrupted", `times: ${zoneName()}`, labelsText()];
  byId("extent").textContent = extent.filter(Boolean).join(" · ");
  byId("progress").textContent = survey.progress < 1 ? `Reading ${(100 * survey.progress).toFixed(0)}%` : "";
  Object.assign(byId("undo"), { disabled: !lastOwn(), title: `Undo (Z): ${lastOwn()?.text ?? "nothing"}` });
  showProblems([...overview.problems, ...(survey.notes ?? [])]);
  offer(choice("lead"), overview.leads.map((name, lead) => [`${lead}`, name]), settings.lead);
  offer(choice("extra"), overview.columns.map((name) => [name, styleOf(name)[0]]), settings.extra);
  if (!overview.calibrated) for (const option of [...choice("gain").options].slice(1)) option.text = `size ${Number(option.value) / 10}`;
}

function showPosition() {
  if (document.activeElement !== time) time.value = fullText(state.t);
  for (const name of CHOICES) choice(name).value = state.settings[name];
  for (const each of buttonsIn("views")) each.ariaPressed = `${each.value === state.settings.view}`;
  level.checked = !!state.settings.level;
}

/** One move is often followed by another, which should not have to wait for the survey. */
async function quiet() {
  for (;;) {
    if (document.body.dataset.busy !== "0") quietFrom = performance.now() + QUIET_MS;
    if (performance.now() >= quietFrom) return;
    await new Promise((resolve) => setTimeout(resolve, 40));
  }
}

/** After a long correction it runs for seconds, between other requests, so the page does not count as busy. */
async function runSurvey() {
  const own = ++surveys;
  document.body.dataset.surveyed = "false";
  for (let shownAt = performance.now(), listed = false; ; await quiet()) {
    /** @type {import("./api.js").Survey | false} */
    const survey = own === surveys && (await ask("survey", { listed }));
    if (!survey || own !== surveys) return;
    state.survey = { ...state.survey, ...survey };
    if (survey.findings) document.body.dataset.listed = "true";
    if (survey.progress === 1) break;
    if (survey.findings) shownAt = -Infinity;
    listed ||= !!survey.findings;
    const progress = `Reading ${5 * Math.floor(20 * survey.progress)}%`;
    if (byId("progress").textContent !== progress) byId("progress").textContent = progress;
    if (state.overview.followed.length && performance.now() - shownAt > 1500) {
      shownAt = performance.now();
      emit("survey");
    }
  }
  emit("survey");
  document.body.dataset.surveyed = "true";
}

async function poll() {
  const began = performance.now();
  try {
    const [{ revision, problems }, before] = [await ask("revision"), state.overview];
    if (revision !== before.revision || `${problems}` !== `${before.problems}`) await reload();
    else showProblems([...problems, ...(state.survey.notes ?? [])]);
    // A cursor at the end of a running recording stays there.
    if (state.t >= before.end_s && state.overview.end_s > before.end_s) goTo(Infinity);
  } catch (error) {
    showProblems([error instanceof Error ? error.message : `${error}`]);
  }
  setTimeout(poll, Math.max(POLL_MS, 20 * Math.min(performance.now() - began, 500))); // a monitor may share the machine
}

/** @param {"speed" | "gain"} name @param {number} by */
function turn(name, by) {
  const values = [...choice(name).options].map((option) => Number(option.value)).filter(Boolean);
  set({ [name]: `${values[clamp(values.indexOf(sheet[name]) + by, 0, values.length - 1)]}` });
}

/** @param {string} key @param {string} value */
function isAllowed(key, value) {
  if (key === "view") return buttonsIn("views").some((each) => each.value === value);
  return key === "level" || [...choice(key).options].some((option) => option.value === value);
}

const open = (/** @type {string} */ id) => typed(id, HTMLDialogElement).showModal();

/** Each gets -1 with Shift, and otherwise 1. @type {Record<string, (way: number) => unknown>} */
const MOVES = {
  arrowleft: (way) => (way > 0 ? stepBeat(-1) : stepStrip(-1)),
  arrowright: (way) => (way > 0 ? stepBeat(1) : stepStrip(1)),
  arrowup: () => step(-1),
  arrowdown: () => step(1),
  pageup: () => stepPage(-1),
  pagedown: () => stepPage(1),
  home: () => goTo(-Infinity),
  end: () => goTo(Infinity),
  a: (way) => step(way, "alarm"),
  u: (way) => step(way, "pause"),
  r: (way) => step(way, "run"),
  h: (way) => step(way, "rhythm"),
  d: (way) => step(way, "doubt"),
  g: () => time.select(),
  ",": () => nudgeCalipers(-1),
  ".": () => nudgeCalipers(1),
  "+": () => turn("gain", 1),
  "=": () => turn("gain", 1),
  "-": () => turn("gain", -1),
  "]": () => turn("speed", 1),
  "[": () => turn("speed", -1),
  "?": () => open("keys"),
  escape: clearMarks,
  ...Object.fromEntries(buttonsIn("views").map(({ value }, n) => [n + 1, () => set({ view: value })])),
};
/** A key that is held down makes only one. @type {Record<string, () => unknown>} */
const CORRECTIONS = {
  ...Object.fromEntries([..."nsvpq"].map((key) => [key, () => changeChosen(key.toUpperCase())])),
  delete: () => changeChosen(null),
  backspace: () => changeChosen(null),
  i: addBeat,
  x: exclude,
  k: keepStrip,
  z: () => undo(),
  t: () => judge("true"),
  f: () => judge("false"),
  m: () => judge("unsure"),
};

document.onkeydown = (event) => {
  const [key, { target }] = [event.key.toLowerCase(), event];
  const isTyping = target instanceof HTMLSelectElement || (target instanceof HTMLInputElement && target.type !== "checkbox");
  if (isTyping && key === "escape") target.blur();
  const isBrowsers = event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z");
  if (isTyping || isBrowsers || document.querySelector("dialog[open]") || !(key in MOVES || key in CORRECTIONS)) return;
  event.preventDefault();
  if (key in MOVES) MOVES[key](event.shiftKey ? -1 : 1);
  else if (!event.repeat) CORRECTIONS[key]();
};
// The keys would otherwise go on choosing in that list.
document.onchange = ({ target }) => target instanceof HTMLSelectElement && target.blur();

time.onfocus = () => time.select();
time.onblur = showPosition;
time.onkeydown = (/** @type {KeyboardEvent} */ event) => {
  if (event.key !== "Enter") return;
  goTo(parseTime(time.value));
  time.blur();
};
level.onchange = () => set({ level: level.checked ? "on" : "" });
for (const name of CHOICES) choice(name).onchange = () => set({ [name]: choice(name).value });
for (const each of buttonsIn("views")) each.onclick = () => set({ view: each.value });
for (const each of buttonsIn("labels")) each.onclick = () => changeChosen(each.value);
for (const each of document.querySelectorAll("dialog .close")) each.addEventListener("click", () => each.closest("dialog")?.close());
const clicks = {
  undo: () => undo(),
  about: () => open("summary"),
  help: () => open("keys"),
  delete: () => changeChosen(null),
  add: addBeat,
  exclude,
  keep: keepStrip,
  picture: savePicture,
  "page-back": () => stepPage(-1),
  "page-on": () => stepPage(1),
};
for (const [id, action] of Object.entries(clicks)) byId(id).onclick = () => void action();

on(["data", "survey"], showOverview);
on(["data"], runSurvey);
on(["moved"], showPosition);
on(["moved"], () => (quietFrom = performance.now() + QUIET_MS));
onhashchange = () => followAddress(isAllowed);
emit("data");
followAddress(isAllowed);
setTimeout(poll, POLL_MS);
