// No error may pass unseen, from the very first request on.

import { tell } from "./dom.js";

addEventListener("error", ({ error }) => error && tell(error.message, true));
addEventListener("unhandledrejection", ({ reason }) => tell(reason?.message ?? `${reason}`, true));
// The first is fetched on its own, so that it asks for the recording while the rest is loading.
await Promise.all([import("./state.js"), import("./app.js")]);
