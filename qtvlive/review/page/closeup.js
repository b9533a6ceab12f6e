// Fetches what the average beat, the QT-RR plane and the line of indices show.

import { ask, coalesced } from "./api.js";
import { showAverage } from "./average.js";
import { showIndices } from "./indices.js";
import { showPlane } from "./plane.js";
import { on, state } from "./state.js";

let held = { t: NaN, overview: {} };

const update = coalesced(async () => {
  const { t, overview, mover, settings } = state;
  if (settings.view !== "overview" || (held.t === t && held.overview === overview)) return;
  const closeup = await ask("closeup", { t });
  showAverage(closeup, held.t === t);
  showIndices(closeup.window);
  if (mover !== "plane" || held.overview !== overview) showPlane(closeup); // a dot must not run from its click
  held = { t, overview };
});

on(["moved", "data"], update);
on(["survey"], () => {
  const { doses, followed } = state.overview;
  if (!doses.length || !followed.length) return;
  held.overview = {}; // the change since a dose waits for the corrected trends
  update();
});
