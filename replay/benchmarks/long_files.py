"""Time `analyze` on long files, weigh the report of a week, and write the table in docs/performance.md.

python -m replay.benchmarks.long_files --data DIR

It needs the `test` extra and 4 GB of disk. Run it on an idle machine.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np

from qtvlive import Monitor
from qtvlive.monitor import compile_kernels
from qtvlive.research.figures import table
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.resolve import open_source
from qtvlive.store.corrections import Exclude, MoveTEnd
from qtvlive.store.layout import CORRECTIONS
from qtvlive.store.opening import open_case
from qtvlive.stream import Block
from replay.benchmarks.report_day import FS, GAIN, HOUR, LEADS, usage_of, write_day
from replay.benchmarks.review_week import DAY_S, DAYS, write_week
from replay.page import PERFORMANCE, fill

CSV_BYTES, ROWS_AT_A_TIME = 10**9, 100_000
RUNS = 3
FILES = {
    "24 hours of the four records above": "four/day.hea",
    "24 hours of the QT Database": "qtdb/day.hea",
    "24 hours of VFDB": "vfdb/day.hea",
    "A CSV file of 1 GB": "long.csv",
}
REVIEWS = {
    "No correction": None,
    "30 s excluded": Exclude(1000, 1030),
    "A T end moved for the whole week": MoveTEnd(0, DAYS * DAY_S, 0, 40, 350, 10),
}


def write_inputs(data: Path, folder: Path) -> None:
    headers = {name: sorted((data / name).glob("*.hea")) for name in ("qtdb", "vfdb")}
    if not all(headers.values()):
        sys.exit(f"{data} lacks a database; run `qtvlive fetch qtdb vfdb --to {data}`")
    headers["four"] = [data / f"{record}.hea" for record in HOUR]
    for name in (*headers, "week"):
        (folder / name).mkdir(parents=True)
    for name, own in headers.items():
        write_day(own, folder / name)
    write_week(headers["vfdb"], folder / "week")
    day = np.memmap(folder / "qtdb/day.dat", "<i2", "r").reshape(-1, LEADS)
    with (folder / "long.csv").open("w") as file:
        file.write("time_s,ECG1 (mV),ECG2 (mV)\n")
        for first in count(0, ROWS_AT_A_TIME):
            numbers = np.arange(first, first + ROWS_AT_A_TIME)
            cells = np.column_stack([numbers / FS, day[numbers % len(day)] / GAIN])
            file.write("%.3f,%.3f,%.3f\n" * ROWS_AT_A_TIME % tuple(cells.ravel().tolist()))
            if file.tell() >= CSV_BYTES:
                break


def analysis_row(path: Path, out: Path) -> tuple[str, ...]:
    hours, *times_s = zip(*(_timed(path, out) for _ in range(RUNS)), strict=True)
    return f"{hours[0]:.0f}", *(f"{np.median(own):.1f} ({min(own):.1f} to {max(own):.1f})" for own in times_s)


def _timed(path: Path, out: Path) -> tuple[float, float, float]:
    """Hours, and the CPU time of the command and of the engine. The engine is timed in a run of its own."""
    engine_s, monitor = 0.0, Monitor(FS, LEADS)
    with open_source(str(path), SourceOptions()) as source:
        for block in (item for item in source.items() if isinstance(item, Block)):
            began_s = time.process_time()
            monitor.push(block.samples)
            engine_s += time.process_time() - began_s
    cpu_s, _ = usage_of("analyze", path, "--out", out)
    return monitor.sample / FS / 3600, cpu_s, engine_s


def report_mb(folder: Path, correction: Exclude | MoveTEnd | None) -> str:
    (folder / CORRECTIONS).unlink(missing_ok=True)
    if correction:
        open_case(folder).correct(correction, "benchmark")
    return f"{usage_of('report', folder)[1]:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="a folder of PhysioNet databases")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="make the inputs in this folder, or use those there")
    args, load = parser.parse_args(), os.getloadavg()[0]
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch, "inputs")
        # A child's peak memory starts at that of its parent, so this process stays small until the reports are done.
        if not folder.exists():
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_inputs, args.data, folder).result()
        out = Path(scratch, "out")
        for source in ("demo", out / "demo/beats.csv"):  # which compiles the kernels for samples, and for corrections
            usage_of("analyze", source, "--out", out)
        weeks = folder / "week/recording", folder / "week/week"
        sizes = [(what, *(report_mb(week, each) for week in weeks)) for what, each in REVIEWS.items()]
        compile_kernels()
        times = [(what, *analysis_row(folder / name, out)) for what, name in FILES.items()]
    parts = (
        table(("`analyze`", "Hours", "CPU from start to exit, s", "`Monitor.push` alone, s"), times),
        table(("`report` of 7 days", "Recording: most memory, MB", "Analysis: most memory, MB"), sizes),
        f"The machine's load average was {load:.1f} when this run began.",
    )
    print(figures := "\n\n".join(parts))
    fill("long-files", figures, PERFORMANCE)


if __name__ == "__main__":
    main()
