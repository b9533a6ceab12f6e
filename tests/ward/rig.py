"""Sources and outputs that a test controls, around the real bed and the real engine."""

import time
from collections import deque
from contextlib import contextmanager

import numpy as np

from qtvlive.config import Config
from qtvlive.events import Alarm
from qtvlive.monitor import compile_kernels
from qtvlive.outputs.base import Output, Reported
from qtvlive.sources.base import Source
from qtvlive.sources.demo import Patient, SimulatedEcg
from qtvlive.sources.live.source import PolledSource
from qtvlive.stream import Block, SourceInfo
from qtvlive.ward.runner import Runner, Setup

FS = 250
PATIENCE_S = 60


def ecg(seconds, *episodes, leads=2):
    return SimulatedEcg(Patient(leads=leads, episodes=episodes), seconds).samples


def info_of(kind="live", **changes):
    return SourceInfo(**{"name": "rig", "kind": kind, "fs": float(FS), "lead_names": ("II", "V5")} | changes)


def wait_until(condition):
    """The limit is only there to end a test that has failed."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


class Stored(Source):
    def __init__(self, *items, **changes):
        self.info = info_of(**{"kind": "replay"} | changes)
        self._items = items

    def items(self):
        for item in self._items:
            if isinstance(item, Exception):
                raise item
            yield Block(item) if isinstance(item, np.ndarray) else item


class Live(PolledSource):
    """Gives what the test feeds it. In between it trickles a healthy ECG, unless it is `silent`."""

    def __init__(self, **changes):
        self.info = info_of(**changes)
        self.silent = self.closed = False
        self._fed = deque()
        self._trickle = (Block(row[None]) for row in ecg(20))

    def feed(self, item):
        self._fed.append(Block(item) if isinstance(item, np.ndarray) else item)

    def poll(self):
        if not self._fed:
            return [] if self.silent else [next(self._trickle)]
        if isinstance(self._fed[0], Exception):
            raise self._fed.popleft()
        return [self._fed.popleft() for _ in range(len(self._fed))]

    def close(self):
        self.closed = True


class Collector(Output):
    name = "Collector"

    def __init__(self):
        self.admissions, self.messages, self.closings = [], [], 0

    def open(self, admission, report):
        self.admissions.append(admission)

    def handle(self, message):
        self.messages.append(message)

    def close(self):
        self.closings += 1

    @property
    def events(self):
        return events_in(self.messages)

    def alarms(self, kind):
        return alarms_in(self.messages, kind)


def events_in(messages):
    return [message.event for message in list(messages) if isinstance(message, Reported)]


def alarms_in(messages, kind):
    return [event for event in events_in(messages) if isinstance(event, Alarm) and event.kind == kind]


def new_bed(source, *outputs, name="bed1", patient=None, config=None, rhythms=(), **options):
    compile_kernels()
    return Runner(name, patient, iter([Setup(source, config or Config(), outputs, rhythms=rhythms)]), **options)


@contextmanager
def running(*beds):
    for bed in beds:
        bed.start()
    try:
        yield beds[0]
    finally:
        for bed in beds:
            bed.stop()
        assert all(bed.finished.wait(PATIENCE_S) for bed in beds)
