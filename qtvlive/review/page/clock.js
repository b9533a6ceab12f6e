// Times as people write them: by the clock where the recording has one, and otherwise from its start.

import { state } from "./state.js";

const DAY_S = 86400;
const two = (/** @type {number} */ n) => `${Math.floor(n)}`.padStart(2, "0");
export const hasClock = () => state.overview.clock.length > 0;

/** Of rows in order, the last whose cell is not past the value, or else the first.
 * @template {(number | string)[]} Row @param {Row[]} rows @param {number} cell @param {number} value */
function lastBy(rows, cell, value) {
  let [low, high] = [0, rows.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (Number(rows[middle][cell]) <= value) low = middle;
    else high = middle - 1;
  }
  return rows[low];
}

/** @param {number} t */
function utcAt(t) {
  const [at, utc] = lastBy(state.overview.clock, 0, t) ?? [0, 0];
  return utc + t - at;
}

/** The zones are the server's, as the report's are, so the browser's own plays no part. @param {number} t */
const zoneAt = (t) => lastBy(state.overview.zones, 0, utcAt(t) + 0.0005);

/** Seconds since 1970 on the clock that is shown. @param {number} t */
export const wall = (t) => utcAt(t) + zoneAt(t)[1];

/** Such as CET. Empty for a file that names none. @param {number} t */
export const zoneText = (t) => zoneAt(t)[2];

export function zoneName() {
  if (!hasClock()) return "from the start";
  const named = state.overview.zones.map(([, offset, name]) => {
    const ahead = `UTC${offset < 0 ? "-" : "+"}${two(Math.abs(offset) / 3600)}:${two((Math.abs(offset) / 60) % 60)}`;
    return name === "" || name === "UTC" ? name : `${name} (${ahead})`;
  });
  return named.join(", then ") || "the file's clock";
}

/** @param {number} seconds */
export function lengthText(seconds) {
  if (seconds < 60) return `${seconds.toFixed(1)} s`;
  return `${Math.floor(seconds / 3600)}:${two((seconds / 60) % 60)}:${two(seconds % 60)}`;
}

/** @param {number} t */
export function timeText(t) {
  const seconds = Math.floor(wall(t) + 0.0005);
  if (!hasClock()) return `${Math.floor(Math.max(0, seconds) / 3600)}:${two((Math.max(0, seconds) / 60) % 60)}:${two(Math.max(0, seconds) % 60)}`;
  const ofDay = seconds - DAY_S * Math.floor(seconds / DAY_S);
  return `${two(ofDay / 3600)}:${two((ofDay / 60) % 60)}:${two(ofDay % 60)}`;
}

/** Empty without a clock. @param {number} t */
export function dayText(t) {
  if (!hasClock()) return "";
  if (state.overview.dated) return new Date(1000 * wall(t)).toJSON()?.slice(0, 10) ?? "";
  return `day ${Math.floor(wall(t) / DAY_S) - Math.floor(wall(0) / DAY_S) + 1}`;
}

export const fullText = (/** @type {number} */ t) => `${dayText(t)} ${timeText(t)} ${zoneText(t)}`.trim();

/** A time of day means its occurrence nearest the cursor. Throws if it is none of the recording's. @param {string} text */
export function parseTime(text) {
  const { start_s, end_s } = state.overview;
  const match = /^(?:(\+)|(\d{4}-\d\d-\d\d)[ T]+|day (\d+),? +)?(\d+(?::[0-5]?\d){0,2}(?:[.,]\d+)?)(?: +(.+))?$/i.exec(text.trim());
  if (!match) throw new Error(`"${text}" is not a time; type one such as ${fullText(state.t)}, or +1:30:00 from the start.`);
  const [, plus, date, day, digits, zone] = match;
  const isMeant = (/** @type {string} */ name) => !zone || name.toLowerCase() === zone.toLowerCase();
  if (!state.overview.zones.some(([, , name]) => isMeant(name))) throw new Error(`Leave out "${zone}". The times on this page are: ${zoneName()}.`);
  const parts = digits.replace(",", ".").split(":").map(Number);
  let candidates = [parts.reduce((sum, part) => 60 * sum + part)];
  if (hasClock() && !plus) {
    const ofDay = 3600 * parts[0] + 60 * (parts[1] ?? 0) + (parts[2] ?? 0);
    const dayOf = (/** @type {number} */ t) => Math.floor(wall(t) / DAY_S);
    const given = date ? Date.parse(date) / 1000 / DAY_S : dayOf(0) + Number(day) - 1;
    const days = date || day ? [given] : [-1, 0, 1].map((step) => dayOf(state.t) + step);
    candidates = parts[0] < 24 ? days.flatMap((each) => timesAt(each * DAY_S + ofDay)) : [];
    // The zone that the box showed is often left standing, so it only chooses within an hour that comes twice.
    const named = candidates.filter((t) => isMeant(zoneText(t)));
    candidates = candidates.filter((t) => named.includes(t) || !named.some((other) => Math.abs(other - t) < DAY_S / 2));
  }
  const inside = candidates.filter((t) => t >= start_s - 1 && t <= end_s + 1);
  const skipped = state.overview.zones.length > 1 ? " A change to summer time leaves an hour out." : "";
  if (!inside.length) throw new Error(`${text} is outside the recording, which runs from ${fullText(start_s)} to ${fullText(end_s)}.${skipped}`);
  return inside.sort((a, b) => Math.abs(a - state.t) - Math.abs(b - state.t))[0];
}

/** @param {number} utc */
function timeOf(utc) {
  const [at, then] = state.overview.clock.findLast(([, each]) => each <= utc) ?? state.overview.clock[0] ?? [0, 0];
  return at + utc - then;
}

/** The inverse of `wall`. At a change of zone, a clock time may come twice or never. @param {number} seconds */
function timesAt(seconds) {
  const { zones } = state.overview;
  return zones.filter((zone) => lastBy(zones, 0, seconds - zone[1]) === zone).map(([, offset]) => timeOf(seconds - offset));
}

const STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, DAY_S];

/** Round times of the shown clock, at least `apart` seconds from each other.
 * @param {number} from @param {number} to @param {number} apart */
export function ticks(from, to, apart) {
  const step = STEPS_S.find((each) => each >= apart) ?? DAY_S * Math.ceil(apart / DAY_S);
  const { zones } = state.overview;
  const found = [];
  for (const [n, [since, offset]] of zones.entries()) {
    const [first, last] = [Math.max(utcAt(from), n ? since : -Infinity), Math.min(utcAt(to), (zones[n + 1]?.[0] ?? Infinity) - 1)];
    for (let utc = Math.ceil((first + offset) / step) * step - offset; utc <= last; utc += step) found.push(timeOf(utc));
  }
  return found;
}
