"""Time `qtvlive review` in Chromium on a week and a month, for docs/performance.md. It needs 10 GB of disk.

python -m replay.benchmarks.review_week DATA/vfdb/*.hea
"""

import argparse
import csv
import json
import os
import random
import re
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
from playwright.sync_api import Browser, Page

from qtvlive.research.figures import table
from qtvlive.store import layout
from qtvlive.store.analysed import read_summary, write_summary
from qtvlive.text import utc_text
from replay.benchmarks.browser import chromium, reviewing, settle
from replay.benchmarks.report_day import DAY, FS, cost, write_day
from replay.page import PERFORMANCE, fill

DAYS, MONTH, DAY_S, JUMPS = 7, 30, DAY // FS, 30
TILE_S = 6 * 3600  # that are measured, and then repeated
_DRAWN = """async (t) => {
  const began = performance.now();
  if (t !== null) (await import("./state.js")).goTo(t);
  await new Promise((resolve) => {
    const { dataset } = document.body;
    const check = () => dataset.busy === "0" && (t !== null || dataset.listed) && resolve(watch.disconnect());
    const watch = new MutationObserver(check);
    watch.observe(document.body, { attributeFilter: ["data-busy", "data-listed"] });
    check();
  });
  await new Promise(requestAnimationFrame);
  return (performance.now() - began) / 1000;
}"""
_CORRECT = 'async (values) => (await import("./actions.js")).correct("t_end", values)'


def write_week(headers: list[Path], folder: Path) -> None:
    """Some hours are monitored and analysed, and the results are laid end to end."""
    day = write_day(headers, folder)
    os.truncate(day.with_suffix(".dat"), day.with_suffix(".dat").stat().st_size * TILE_S // DAY_S)
    day.write_text(day.read_text().replace(str(DAY), str(TILE_S * FS)))
    cost("monitor", day, "--speed", "max", "--record", folder / "recorded")
    _repeat_recording(layout.recordings_at(folder / "recorded")[0], folder / "recording")
    cost("analyze", day, "--out", folder)
    _repeat_analysis(day, folder / "day", folder / "week")


def _is_time(name: str) -> bool:
    return name.endswith("_s") and name != "age_s"


def _repeat_file(source: Path, target: Path, days: int = DAYS) -> None:
    with target.open("wb") as file:
        file.writelines([source.read_bytes()] * (days * DAY_S // TILE_S))


def _repeat_recording(day: Path, week: Path, days: int = DAYS) -> None:
    """As one live recording."""
    week.mkdir()
    description = json.loads((day / layout.DESCRIPTION).read_bytes())
    description["source"]["kind"] = "live"
    (week / layout.DESCRIPTION).write_text(json.dumps(description))
    _repeat_file(day / layout.SIGNAL, week / layout.SIGNAL, days)
    events = list(map(msgspec.json.decode, (day / layout.EVENTS).read_bytes().splitlines()))
    times = [{name: at for name, at in event.items() if _is_time(name)} for event in events]
    with (week / layout.EVENTS).open("wb") as file:
        for by_s in range(0, days * DAY_S, TILE_S):
            for event, own in zip(events, times, strict=True):
                file.write(msgspec.json.encode(event | {name: at + by_s for name, at in own.items()}) + b"\n")
    utc = layout.utc_seconds(description["started_utc"])
    notes = [{"sample": s * FS, "note": "clock", "utc": utc_text(utc + s)} for s in range(0, days * DAY_S, 60)]
    notes.append({"sample": days * DAY, "note": "end", "utc": utc_text(utc + days * DAY_S)})
    (week / layout.NOTES).write_bytes(b"".join(map(layout.json_line, notes)))


def _repeat_analysis(header: Path, day: Path, week: Path) -> None:
    week.mkdir()
    inputs = week.with_suffix(".hea"), week.with_suffix(".dat")
    inputs[0].write_text(header.read_text().replace("day", "week").replace(str(TILE_S * FS), str(DAYS * DAY)))
    _repeat_file(header.with_suffix(".dat"), inputs[1])
    for name in ("beats.csv", "windows.csv", "alarms.csv"):
        columns, *rows = csv.reader((day / name).read_text(encoding="utf-8-sig").splitlines())
        places = [place for place, column in enumerate(columns) if _is_time(column)]
        times = [(row, place, float(row[place])) for row in rows for place in places if row[place]]
        with (week / name).open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            for by_s in range(0, DAYS * DAY_S, TILE_S):
                for row, place, at_s in times:
                    row[place] = f"{at_s + by_s:.5f}"
                writer.writerows(rows)
    facts = {name: value for name, value in read_summary(day).items() if name != "input"}
    write_summary(week, str(inputs[0]), inputs, facts | {"end_s": DAYS * DAY_S})


class Session:
    """One server and its page. Each step adds its wall time to `rows`."""

    def __init__(self, page: Page, pid: int, rows: dict[str, str]) -> None:
        self.page, self.pid, self.rows = page, pid, rows

    def add(self, what: str, cell: str) -> None:
        self.rows[what] = cell
        print(f"{what}: {cell}", flush=True)

    @contextmanager
    def step(self, what: str, *, surveyed: bool = False) -> Iterator[None]:
        began = time.monotonic()
        yield
        settle(self.page, surveyed=surveyed)
        self.add(what, f"{time.monotonic() - began:.1f}")

    def jumps(self, what: str, seed: int, days: int) -> None:
        """From the request until every panel has been drawn."""
        places = random.Random(seed)
        times = [self.page.evaluate(_DRAWN, places.uniform(0, days * DAY_S)) for _ in range(JUMPS)]
        self.add(what, f"{statistics.median(times):.2f} ({max(times):.2f})")

    def move_t_end(self, end_s: float) -> None:
        seen = {"seen_from_s": 0, "seen_until_s": 40, "t_end_ms": 350, "shift_ms": 10}
        self.page.evaluate(_CORRECT, {"start_s": 0, "end_s": end_s, **seen})


@contextmanager
def opened(browser: Browser, folder: Path, what: str, rows: dict[str, str]) -> Iterator[Session]:
    """The server keeps nothing on the disk between runs, so every opening is the first."""
    with closing(browser.new_page(viewport={"width": 1366, "height": 768})) as page:
        began = time.monotonic()
        with reviewing(folder) as (address, process):
            page.goto(address)
            page.evaluate(_DRAWN, None)  # `settle` looks only now and then, so it would add to the time
            session = Session(page, process.pid, rows)
            session.add(what, f"{time.monotonic() - began:.1f}")
            yield session


def measure(browser: Browser, folder: Path, days: int) -> dict[str, str]:
    rows: dict[str, str] = {}
    (folder / layout.CORRECTIONS).unlink(missing_ok=True)
    with opened(browser, folder, "From the command to the whole page with its lists, s", rows) as session:
        session.jumps("A jump, until every panel is drawn, s", 1, days)
        with session.step("A day's shapes, s"):
            session.page.keyboard.press("4")
        session.page.keyboard.press("1")
        with session.step("A T end for two hours, until its trends follow, s", surveyed=True):
            session.move_t_end(DAY_S / 12)
        with session.step("A T end for all the time, saved and drawn, s"):
            session.move_t_end(days * DAY_S)
        session.jumps("A jump after that, s", 2, days)
        peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{session.pid}/status").read_text())[0]
    with opened(browser, folder, "Opening again, with those corrections, s", rows) as session:
        session.add("The server's memory at most, MB", f"{int(peak_kb) / 1024:.0f}")
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("headers", nargs="+", type=Path)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="make the files in this folder, or use those there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        folder = args.keep or Path(scratch, "week")
        if not folder.exists():
            folder.mkdir()
            write_week(args.headers, folder)
        if not (folder / "month").exists():
            _repeat_recording(layout.recordings_at(folder / "recorded")[0], folder / "month", MONTH)
        os.sync()  # or the disk's work would be timed too
        cases = ("recording", DAYS), ("week", DAYS), ("month", MONTH)
        columns = [measure(browser, folder / name, days) for name, days in cases]
    header = ("Step", "A week's recording", "A week's analysis", "A recording of 30 days")
    print(figures := table(header, [(what, *(each[what] for each in columns)) for what in columns[0]]))
    fill("review", figures, PERFORMANCE)


if __name__ == "__main__":
    main()
