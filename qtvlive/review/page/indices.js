// The line under the trends: what the window at the cursor says of rhythm, QT and alternans.

import { byId, sentence } from "./dom.js";

export const rhythmText = (/** @type {string} */ rhythm) => `rhythm: ${rhythm.replace(" rhythm", "")}`;

/** @param {import("./api.js").Indices | null} window */
export function showIndices(window) {
  const line = (window && facts(window).filter(Boolean).join(" · ")) || "no values were reported at this time";
  const text = sentence(line);
  Object.assign(byId("indices"), { textContent: text, title: text });
}

/** @param {import("./api.js").Indices} window */
function facts(window) {
  const has = (/** @type {string} */ name) => window[name] !== null;
  const whole = (/** @type {string} */ name) => window[name].toFixed(0);
  const range = has("qtc_lower_ms") && !window.qt_unsure ? `${whole("qtc_lower_ms")} to ${whole("qtc_upper_ms")}` : "";
  const remark = [range, window.qtc_remark].filter(Boolean).join("; ");
  const change = Math.round(window.qtc_since_dose_ms);
  return [
    window.rhythm && rhythmText(window.rhythm),
    window.af_burden > 0 && `AF in ${whole("af_burden")}% of the window`,
    has("qtc_ms") && `QTc ${whole("qtc_ms")} ms${remark && ` (${remark})`}`,
    has("qtc_since_dose_ms") && `${change > 0 ? "+" : ""}${change} ms since the dose`,
    has("qt_ms") && `QT ${whole("qt_ms")} ms`,
    has("qt_global_ms") && `global QT ${whole("qt_global_ms")} ms`,
    has("qrs_ms") && `QRS ${whole("qrs_ms")} ms`,
    window.unsure_indices && has("qtrr_nn") && "QTVI and the quadrant shares are unsure",
    ...window.leads.map((/** @type {string[]} */ [name, st]) => `${name}: ${st}`),
    has("twa_uv") && `alternans ${whole("twa_uv")} µV (noise floor ${window.twa_floor_uv?.toFixed(1) ?? "--"})`,
    window.reason,
  ];
}
