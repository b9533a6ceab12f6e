"""Make docs/images/review.png: the review page on record 106 of the MIT-BIH Arrhythmia Database.

python -m replay.benchmarks.review_picture DATA/mitdb/106.hea
"""

import argparse
import tempfile
from pathlib import Path

from replay.benchmarks.browser import chromium, reviewing, settle

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "review.png"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record")
    with tempfile.TemporaryDirectory() as out, chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 860})
        with reviewing(parser.parse_args().record, "--out", out) as server:
            page.goto(server.address)
            settle(page)
            page.keyboard.press("r")
            settle(page)
            beats_s = page.evaluate('async () => (await import("./strip.js")).sheet.data.beats.map((b) => b.time_s)')
            strip = page.locator("#strip")
            box, left_s = strip.bounding_box(), float(strip.get_attribute("data-left"))
            margin, scale = (float(strip.get_attribute(f"data-{name}")) for name in ("margin", "pixels-per-second"))
            first, second, *_ = (box["x"] + margin + scale * (at_s - left_s) for at_s in beats_s if at_s > left_s + 1)
            page.mouse.move(first, box["y"] + box["height"] - 40)
            page.mouse.down()
            page.mouse.move(second, box["y"] + box["height"] - 40, steps=3)
            page.mouse.up()
            page.screenshot(path=PICTURE)
            page.close()


if __name__ == "__main__":
    main()
