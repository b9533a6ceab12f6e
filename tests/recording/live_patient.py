"""`qtvlive monitor` in a process of its own, on a live source called `patient`.

That gives the first EARLY_S of the ECG at once, with a loose lead and a gap in them, and then goes on in real time.
"""

import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from qtvlive.cli import main
from qtvlive.sources import resolve
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.sources.live.source import PolledSource
from qtvlive.stream import Action, Block, Gap, SourceInfo

FS, EARLY_S, GAP, LOOSE = 250, 90, range(5000, 5500), range(3100, 3900)
ECG = SimulatedEcg(Patient(leads=2, hr_bpm=100, episodes=(Episode("asystole", 28, 34),)), 600)


class LivePatient(PolledSource):
    info = SourceInfo("patient", "live", FS, ECG.lead_names)

    def __init__(self, text, options):
        self._end, self._at, self._began = round((options.duration_s or 600) * FS), 0, time.monotonic()

    def poll(self):
        return list(self._due()) if self._at < self._end else None

    def _due(self):
        for _ in range(20):
            at = self._at
            until = min(at + (FS if at < EARLY_S * FS else FS // 10), self._end)
            if until == at or time.monotonic() < self._began + until / FS - EARLY_S:
                return
            flags = np.outer([sample in LOOSE for sample in range(at, until)], [False, True])
            yield Gap(until - at) if at in GAP else Block(ECG.block(at, until), flags)
            if until == 10 * FS:
                yield Action("set_limits", {"tachy_bpm": 90.0})
            self._at = until


class Run:
    """`events` fills with what the monitor prints."""

    def __init__(self, *options, before=()):
        # -B, as Python may keep bytecode that a size limit cut short.
        command = [*before, sys.executable, "-B", "-m", __name__, "monitor", "patient", "--json", *map(str, options)]
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, cwd=Path(__file__).parents[2], text=True, **pipes)
        self.events, self.remarks = [], []
        self._readers = [
            threading.Thread(target=self._read, args=(self.process.stdout, self.events, json.loads)),
            threading.Thread(target=self._read, args=(self.process.stderr, self.remarks, str)),
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _read(pipe, into, parse):
        with pipe:
            for line in pipe:
                into.append(parse(line))

    def heard_until_s(self):
        assert self.process.poll() is None, self.remarks
        return self.last_beat_s()

    def last_beat_s(self):
        return max((event["reported_s"] for event in self.events if event["event"] == "beat"), default=0)

    def alarms(self, kind):
        return [event for event in self.events if event.get("kind") == kind]

    def wait(self):
        status = self.process.wait(120)
        for reader in self._readers:
            reader.join()
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()


ENTRY = (lambda text: text == "patient", "tests.recording.live_patient:LivePatient")


if __name__ == "__main__":
    resolve.SOURCES.insert(0, ENTRY)
    sys.exit(main())
