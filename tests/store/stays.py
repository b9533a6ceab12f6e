"""Stays that a real bed has written, on a clock that the test moves."""

from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace
from unittest.mock import patch

from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store import layout
from qtvlive.stream import Gap, Notice
from qtvlive.ward import commands
from qtvlive.ward.intake import Arrival
from tests.ward.rig import FS
from tests.ward.threadless import Threadless


@cache
def ecg(seconds, *episodes, seed=0):
    return SimulatedEcg(Patient(leads=2, seed=seed, episodes=tuple(Episode(*x) for x in episodes)), seconds).samples


class Ward(Threadless):
    def start(self, has_device=True):
        self.is_running = True
        return super().start(has_device)

    def kill(self):
        self.is_running = False
        super().kill()

    @property
    def utc(self):
        return self.now + self.utc_offset

    def stays(self):
        return [folder for folder in layout.stays_at(self.folder) if layout.is_stay(folder)]

    def unplug(self):
        self.bed.receive(Arrival(Notice("no_data", True, "unplugged"), self.now))
        self._unplugged_at = self.now

    def wait(self, seconds):
        self.now += seconds
        self.bed.receive(None)
        self.save()

    def plug_in(self, samples):
        self.bed.receive(Arrival(Notice("no_data", False), self.now))
        self.bed.receive(Arrival(Gap(round((self.now - self._unplugged_at) * FS)), self.now))
        self.go_on(samples)

    def restart(self, after_s, samples):
        self.stop()
        self.now += after_s
        self.start().go_on(samples)

    def go_on(self, samples):
        self.play(samples)
        if self.bed.view.confirm_patient:
            self.do(commands.Confirm())


@contextmanager
def ward_in(folder):
    """The time of day is the ward's, for those who read it too."""
    ward = Ward(folder, "P1")
    with patch("qtvlive.store.recorded.time", SimpleNamespace(time=lambda: ward.utc)):
        try:
            yield ward.start()
        finally:
            if ward.is_running:
                ward.stop()
