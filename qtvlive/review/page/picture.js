// The strip as a PNG file that prints at true scale.

import { INK, MM, box, penFor, write } from "./canvas.js";
import { fullText, zoneName, zoneText } from "./clock.js";
import { make } from "./dom.js";
import { drawPaper, leastHeight } from "./paper.js";
import { state } from "./state.js";
import { sheet } from "./strip.js";

const PIXELS_PER_MM = 12;
const WIDEST = 260 * MM; // 10 s at 25 mm/s, which fits A4 and Letter
const HEAD = 10 * MM;
const AFTER_PNG_HEADER = 33;

export async function savePicture() {
  const { overview, settings } = state;
  const height = leastHeight(sheet.data, Math.max(20, 3.5 * sheet.gain));
  const width = Math.min(sheet.width, WIDEST);
  const left = sheet.left + (sheet.width - width) / 2 / (sheet.speed * MM);
  const canvas = make("canvas", "");
  const pen = penFor(canvas, width, HEAD + height, PIXELS_PER_MM / MM);
  box(pen, "#fff", 0, 0, width, HEAD);
  write(pen, `${overview.test ? "TEST DATA: " : ""}${overview.title}, ${fullText(left)}${zoneText(left) ? "" : ` (${zoneName()})`}`, 4, 12, { colour: INK, size: 13, bold: true });
  const facts = [`${sheet.speed} mm/s`, overview.calibrated ? `${sheet.gain} mm/mV` : "uncalibrated", settings.level ? "baseline levelled" : "unfiltered"];
  if (overview.followed.length) facts.push("labels and marks as corrected in review");
  write(pen, `${facts.join(", ")}. qtvlive ${overview.version} is research software, not a certified medical device.`, 4, 29);
  pen.translate(0, HEAD);
  drawPaper(pen, { ...sheet, left, width, height, legsY: Math.min(sheet.legsY, height - 20) }, true);
  /** @type {Blob | null} */
  const png = await new Promise((resolve) => canvas.toBlob(resolve));
  if (!png) throw new Error("The picture is too large for this browser. Lower the gain.");
  const file = new Blob([png.slice(0, AFTER_PNG_HEADER), densityChunk(), png.slice(AFTER_PNG_HEADER)], { type: png.type });
  const link = Object.assign(make("a", ""), { href: URL.createObjectURL(file), download: `strip ${fullText(left).replaceAll(":", ".")}.png` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/** PNG's pHYs, in pixels per metre, which a canvas does not write. */
function densityChunk() {
  const bytes = new Uint8Array(21);
  const view = new DataView(bytes.buffer);
  view.setUint32(0, 9);
  bytes.set(new TextEncoder().encode("pHYs"), 4);
  for (const at of [8, 12]) view.setUint32(at, 1000 * PIXELS_PER_MM);
  bytes[16] = 1;
  let crc = -1;
  for (const byte of bytes.subarray(4, 17)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  view.setInt32(17, ~crc);
  return bytes;
}
