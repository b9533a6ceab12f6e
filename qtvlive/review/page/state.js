// What all the panels share. The address holds the position and the scales.

import { ask, coalesced } from "./api.js";

/** @typedef {import("./api.js").Alarm} Alarm @typedef {[number, number]} Span */

export const state = {
  overview: await ask("overview"),
  /** @type {import("./api.js").Survey} */
  survey: { progress: 0 },
  t: 0,
  /** The time at the middle of the strip. */
  middle: 0,
  /** @type {Span | null} */
  span: null,
  /** @type {Alarm | null} */
  alarm: null,
  /** Who moved the cursor last. */
  mover: "",
  settings: { view: "overview", speed: "25", gain: "auto", level: "", lead: "0", row: "30", extra: "qtvi" },
};
const DEFAULTS = { ...state.settings };

/** `moved`: the cursor or a setting. `data`: the recording or its corrections. `survey`: trends and findings.
 * `marks`: only what is drawn over them. @typedef {"moved" | "data" | "survey" | "marks"} Topic */
const topics = new EventTarget();

/** @param {Topic[]} names @param {() => unknown} listener */
export function on(names, listener) {
  for (const name of names) topics.addEventListener(name, () => void listener());
}

export const emit = (/** @type {Topic} */ name) => void topics.dispatchEvent(new Event(name));
export const clamp = (/** @type {number} */ x, /** @type {number} */ low, /** @type {number} */ high) =>
  Math.min(Math.max(x, low), high);

/** @param {number} t @param {{middle?: number, alarm?: Alarm | null, mover?: string}} [how] */
export function goTo(t, { middle = t, alarm, mover = "" } = {}) {
  const { start_s, end_s } = state.overview;
  Object.assign(state, { t: clamp(t, start_s, end_s), middle: clamp(middle, start_s, end_s), mover });
  state.alarm = alarm ?? alarmNear(state.t);
  emit("moved");
  remember();
}

/** The chosen alarm stays so while its ECG is looked at. @param {number} t */
function alarmNear(t) {
  const { alarm, overview } = state;
  if (alarm && t > alarm.raised_s - 60 && t < (alarm.cleared_s ?? Infinity) + 30) return alarm;
  const distance = (/** @type {Alarm} */ each) => Math.abs(each.raised_s - t);
  return overview.alarms.filter((each) => distance(each) < 5).sort((a, b) => distance(a) - distance(b))[0] ?? null;
}

/** @param {Partial<typeof DEFAULTS>} changes */
export function set(changes) {
  Object.assign(state.settings, changes);
  document.body.dataset.view = state.settings.view;
  goTo(state.t, { middle: changes.speed ? state.t : state.middle });
}

/** @param {number} from @param {number} to */
export function select(from, to) {
  const within = (/** @type {number} */ t) => clamp(t, state.overview.start_s, state.overview.end_s);
  state.span = [within(Math.min(from, to)), within(Math.max(from, to))];
  emit("marks");
}

let pending = 0;

/** Browsers refuse to change the address as often as a held key repeats. */
function remember() {
  clearTimeout(pending);
  pending = setTimeout(() => {
    const changed = Object.entries(state.settings).filter(([key, value]) => Reflect.get(DEFAULTS, key) !== value);
    history.replaceState(null, "", `#${new URLSearchParams([["t", state.t.toFixed(3)], ...changed])}`);
  }, 250);
}

/** @param {(key: string, value: string) => boolean} isAllowed */
export function followAddress(isAllowed) {
  const given = new URLSearchParams(location.hash.slice(1));
  const chosen = [...given].filter(([key, value]) => key in DEFAULTS && isAllowed(key, value));
  const t = Number.parseFloat(given.get("t") ?? "");
  state.t = state.middle = Number.isFinite(t) ? t : state.overview.opens_at_s;
  state.alarm = null;
  set({ ...DEFAULTS, ...Object.fromEntries(chosen) });
}

export const reload = coalesced(async () => {
  const ids = () => `${state.overview.corrections.map(({ id }) => id)}`;
  const before = ids();
  state.overview = await ask("overview");
  if (ids() !== before) state.survey = { ...state.survey, progress: 0, labels: {}, counts: undefined }; // the counts may be out of date
  const { alarm } = state;
  state.alarm = state.overview.alarms.find((a) => a.kind === alarm?.kind && a.raised_s === alarm.raised_s) ?? null;
  emit("data");
});
