"""Drives an output as a bed would, on a clock that the test moves."""

import secrets
import time

import numpy as np

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Config
from qtvlive.events import Alarm, Beat
from qtvlive.outputs.base import Admission, Announced, Given, Stamp, Tick
from qtvlive.status import Baseline, Status
from qtvlive.stream import Block, Gap, SourceInfo

UTC = 1_800_000_000.0  # 2027-01-15 08:00:00
PATIENCE_S = 60
AWKWARD_NAMES = [
    'O\'Brien "Bob"',
    "a|b^c~d\\e&f",
    "two\r\nlines\x1c\r\x0bOBX|1",
    "<script>alert(1)</script>",
    "../../up",
    "=1+1",
    "Zoë 床 $x^$ {{7*7}}",
]


def wait_until(condition):
    """The limit is only there to end a test that has failed."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def source_info(**changes):
    return SourceInfo(**{"name": "serial:COM3", "kind": "live", "fs": 250.0, "lead_names": ("II", "V5")} | changes)


def alarm(kind, number=1, raised_s=1.0, cleared_s=None, detail="", priority=None):
    phase = "raised" if cleared_s is None else "cleared"
    priority = priority or KINDS[kind].priority
    return Alarm(number, kind, priority, raised_s, cleared_s, detail, phase, cleared_s or raised_s)


def beat(time_s, label="N", rr_ms=800.0, qt_ms=400.0):
    onset_s = time_s - 0.04
    marks = (onset_s, onset_s + qt_ms / 1000 - 0.08, onset_s + qt_ms / 1000) if qt_ms else (onset_s, None, None)
    usable = label == "N" and bool(qt_ms and rr_ms)
    return Beat(time_s, label, rr_ms, *marks, qt_ms, 90.0, 1, usable, None if usable else "ectopic", time_s + 0.7)


class Driver:
    def __init__(self, output, info=None, bed="bed1", patient="P1", config=None, utc=UTC, journal=None, run=None):
        self.output, self.info, self.notices = output, info or source_info(), []
        self.sample, self.elapsed_s = self.info.start_sample, 0.0
        self._run = run or secrets.token_hex(4)
        self._utc, self._monotonic = utc, time.monotonic()
        output.open(Admission(self.info, config or Config(), bed, patient, self.stamp, journal), self.notices.append)

    @property
    def stamp(self):
        return Stamp(self.sample, self._utc + self.elapsed_s, self._monotonic + self.elapsed_s)

    def send(self, message_type, *fields):
        self.output.handle(message_type(self.stamp, *fields))

    def give(self, item):
        """Returns the item as the engine would get it."""
        if isinstance(item, np.ndarray):
            item = Block(item)
        if isinstance(item, Block):
            item = self.output.adjust(item)
        count = len(item.samples) if isinstance(item, Block) else item.samples if isinstance(item, Gap) else 0
        self.sample += count
        self.elapsed_s += count / self.info.fs
        self.send(Given, item)
        return item

    def tick(self, hr_bpm=72.0, window=None, stale=None, baseline=None, after_s=0.0):
        self.elapsed_s += after_s
        status = Status(self.sample / self.info.fs, hr_bpm, None, (1.0,), 1, Baseline(), 0.0, None, None)
        self.send(Tick, None if stale else status, window, stale, baseline or {})

    def announce(self, event, state="active", again=False, **how):
        self.send(Announced, Annunciation(event, state, episode=f"{self._run}-{event.id}", **how), again)

    def trouble(self, kind):
        """The detail of the alarm that the output now asks for, if any."""
        told = [notice for notice in self.notices if notice.kind == kind]
        return told[-1].detail if told and told[-1].active else ""

    def remarks(self):
        return "\n".join(notice.detail for notice in self.notices if notice.kind == "info")
