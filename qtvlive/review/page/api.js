// The server's answers, and how they are asked for. Times are seconds of the stay.

/**
 * @typedef {{verdict: string, note: string, who: string, utc: string}} Judged
 * @typedef {{kind: string, title: string, category: string, priority: string, grave: boolean, raised_s: number,
 *   cleared_s: number | null, began_s: number, lasted_s: number | null, detail: string, judged: Judged | null}} Alarm
 * @typedef {{id: string, who: string, utc: string, name: string, text: string, start_s: number, end_s: number}} Entry
 * @typedef {{title: string, alarms: number, true: number, false: number, unsure: number, not_judged: number,
 *   true_share: number | null}} Share
 * @typedef {{revision: number, problems: string[]}} Revision
 * @typedef {Revision & {version: string, who: string, title: string, source: string, test: string | null,
 *   start_s: number, end_s: number, opens_at_s: number, is_open: boolean, calibrated: boolean, leads: string[],
 *   correction: string, qtc_high_ms: number, most_af_burden: number, most_unsure_share: number,
 *   clock: [number, number][], zones: [number, number, string][],
 *   dated: boolean, columns: string[], notes: string[], followed: string[], alarms: Alarm[], shares: Share[],
 *   blind: [number, number, string, boolean][], log: [number, string][], doses: [number, string][],
 *   theirs: [number, string][] | null, corrections: Entry[]}} Overview
 * @typedef {{group: string, start_s: number, end_s: number, text: string, size: number, rhythm: string}} Finding
 * @typedef {{progress: number, findings?: Finding[], labels?: Record<string, number>, notes?: string[],
 *   rhythms?: [string, number, number, number][], patterns?: Record<string, number>,
 *   counts?: {pvc_burden: number | null, pauses: number, analysable_s: number}}} Survey
 * @typedef {(number | null)[]} Trace
 * @typedef {{first_s: number, fs: number, names: string[], traces: Trace[]}} Piece
 * @typedef {{time_s: number, label: string, usable?: boolean, rr_ms?: number, qt_ms?: number, qrs_ms?: number,
 *   qrs_onset_s?: number, t_end_s?: number, qt_lead?: number, reason?: string, qt_global_ms?: number,
 *   qt_lower_ms?: number, qt_upper_ms?: number, rhythm?: string, pattern?: string}} Beat
 * @typedef {Piece & {kind: string, unit: string}} Wave
 * @typedef {{pieces: Piece[], waves: Wave[], paced_s: number[], beats: Beat[]}} Strip
 * @typedef {{pieces: Piece[], beats: [number, string][]}} Page
 * @typedef {{times_s: number[], breaks: boolean[], series: Record<string, Trace[]>, stale: [number, number][],
 *   theirs?: {times_s: number[], series: Record<string, Trace[]>} | null}} Trends
 * @typedef {{from_s: number, until_s: number, beats: number, names: string[], lead: number, time_ms: number[],
 *   traces: (number[] | null)[], onset_ms: number | null, t_end_ms: number | null, bounds_ms: number[] | null,
 *   rr_ms: number | null, st_ms: number | null, title?: string}} Average
 * @typedef {{qtc_ms: number | null, qtc_remark: string, reason: string | null} & Record<string, any>} Indices
 * @typedef {{average: Average | null, baseline: Average | null, scale: number, window: Indices | null,
 *   length_s: number, dots: [number, number, number, boolean][]}} Closeup
 * @typedef {{label: string, mixed: boolean, times_s: number[], mean: number[][], examples: number[][][]}} Shape
 * @typedef {{progress: number, groups?: Shape[], names: string[], start_s: number, end_s: number,
 *   without_ecg: number}} Shapes
 * @typedef {{overview: Overview, revision: Revision, survey: Survey, strip: Strip, page: Page, trends: Trends,
 *   closeup: Closeup, shapes: Shapes}} Answers
 */

/** @param {string} address @param {RequestInit} [options] */
async function call(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The server does not answer, so nothing more can be shown or saved. Start qtvlive review again.");
  });
  if (response.ok) return response.json();
  const isJson = response.headers.get("Content-Type")?.includes("json");
  throw new Error(isJson ? (await response.json()).error : await response.text());
}

/**
 * @template {keyof Answers} Name
 * @param {Name} name @param {Record<string, string | number | boolean>} [query]
 * @returns {Promise<Answers[Name]>}
 */
export function ask(name, query = {}) {
  return call(`api/${name}?${new URLSearchParams(Object.entries(query).map(([key, value]) => [key, `${value}`]))}`);
}

/** @param {string} correction @param {object} values @returns {Promise<{id?: string, text: string}>} */
export function send(correction, values) {
  const headers = { "Content-Type": "application/json" };
  return call("api/correct", { method: "POST", headers, body: JSON.stringify({ correction, values }) });
}

let waiting = 0;

/** The page is marked as busy until the work is done. @template T @param {Promise<T>} work */
export async function busy(work) {
  document.body.dataset.busy = `${++waiting}`;
  try {
    return await work;
  } finally {
    document.body.dataset.busy = `${--waiting}`;
  }
}

/** Calls that come while the job runs make it run once more, so a held key builds no queue. @param {() => Promise<void>} job */
export function coalesced(job) {
  let again = false;
  /** @type {Promise<void> | null} */
  let running = null;
  async function run() {
    try {
      do {
        again = false;
        await job();
      } while (again);
    } finally {
      running = null;
    }
  }
  return () => {
    again = true;
    return (running ??= busy(Promise.resolve().then(run)));
  };
}
