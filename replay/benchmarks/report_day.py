"""Time `qtvlive report` on a 24-hour recording, made of two-lead 250 Hz records laid end to end.

python -m replay.benchmarks.report_day DATA/vfdb/*.hea
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
import wfdb

FS, LEADS, GAIN = 250, 2, 200
DAY = 24 * 3600 * FS
HOUR = ("qtdb/sel16265", "qtdb/sele0106", "qtdb/sel223", "qtdb/sel33")  # 15 minutes each


def write_day(headers: list[Path], folder: Path) -> Path:
    left = DAY
    with (folder / "day.dat").open("wb") as file:
        for header in cycle(headers):
            record = wfdb.rdrecord(str(header.with_suffix("")))
            if (record.fs, record.n_sig) != (FS, LEADS):
                sys.exit(f"{header} does not have {LEADS} signals at {FS} Hz")
            file.write(np.nan_to_num(np.rint(GAIN * record.p_signal[:left]), nan=-32768).astype("<i2").tobytes())
            if (left := left - record.sig_len) <= 0:
                break
    (folder / "day.hea").write_text(f"day {LEADS} {FS} {DAY}\n" + f"day.dat 16 {GAIN} 16 0 0 0 0 ECG\n" * LEADS)
    return folder / "day.hea"


def usage_of(*arguments: object) -> tuple[float, float]:
    """The seconds of CPU and the most MB of one qtvlive command, start-up included."""
    process = subprocess.Popen([sys.executable, "-m", "qtvlive", *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"qtvlive {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def cost(*arguments: object) -> str:
    return "{:.1f} s of CPU, {:.0f} MB at most".format(*usage_of(*arguments))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("headers", nargs="+", type=Path)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="work in this new folder, and leave it there")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch, "day")
        folder.mkdir()
        print("monitor:", cost("monitor", write_day(args.headers, folder), "--speed", "max", "--record", folder))
        (recording,) = folder.glob("bed1_*")
        print(f"recording: {sum(path.stat().st_size for path in recording.iterdir()) / 1e6:.0f} MB")
        print("export:", cost("export", recording))
        print("export --edf:", cost("export", recording, "--edf"))
        print("report:", cost("report", recording))
        page = (recording / "report.html").read_bytes()
        alarms = (recording / "events.jsonl").read_bytes().count(b'"phase":"raised"')
        strips = len(re.findall(rb'<figure class="strip"', page))
        print(f"page: {len(page) / 1e6:.1f} MB, with {strips} strips for {alarms} alarms")


if __name__ == "__main__":
    main()
