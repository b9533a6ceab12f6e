"""A ward whose beds all come through one HL7 listener, and are recorded. Linux only. It fails on `lagging`.

python -m replay.benchmarks.hl7_ward RECORD
"""

import argparse
import json
import os
import shlex
import subprocess
import sys
import tempfile
from collections import Counter

from qtvlive.monitor import compile_kernels

_QTVLIVE = [sys.executable, "-m", "qtvlive"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record")
    parser.add_argument("--beds", default="64")
    parser.add_argument("--seconds", type=float, default=300)
    args = parser.parse_args()
    compile_kernels(print)
    simulate = [*_QTVLIVE, "simulate", args.record, "--loop", "--as", "hl7", "--beds", args.beds]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(simulate, stdout=subprocess.PIPE, text=True) as gateway,
    ):
        assert gateway.stdout
        options = [
            *shlex.split(gateway.stdout.readline())[1:],
            "--json",
            "--record",
            folder,
            f"--duration={args.seconds}",
        ]
        own = os.environ | {"QTVLIVE_SOCKET": f"{folder}/control.sock", "XDG_STATE_HOME": f"{folder}/state"}
        try:
            run = subprocess.run([*_QTVLIVE, *options], capture_output=True, env=own, check=True)
            spent = os.times()
        finally:
            gateway.terminate()
    events = [json.loads(line) for line in run.stdout.splitlines()]
    beats = Counter(each["bed"] for each in events if each["event"] == "beat")
    raised = Counter(each["kind"] for each in events if each["event"] == "alarm" and each["phase"] == "raised")
    print(f"{len(beats)} beds, with {min(beats.values())} to {max(beats.values())} beats each; alarms: {dict(raised)}")
    print(f"{(spent.children_user + spent.children_system) / args.seconds:.0%} of a core, start-up included")
    if raised["lagging"] or len(beats) < int(args.beds):
        sys.exit("a bed has lagged, or has no beats")


if __name__ == "__main__":
    main()
