"""Folders to review, made from the simulated patient."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np

from qtvlive import Monitor
from qtvlive.cli import main
from qtvlive.config import Config
from qtvlive.events import Beat, Window
from qtvlive.outputs.base import Reported
from qtvlive.outputs.recorder import Recorder
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.store.frames import events_of
from qtvlive.store.opening import open_case
from qtvlive.stream import Action, Gap
from tests.outputs.driving import UTC, Driver, source_info

FS, LENGTH_S = 250, 400
EPISODES = (Episode("pvc", 200, 260, 10), Episode("vt", 300, 310), Episode("asystole", 350, 355))
SETTINGS = {"window": {"length_s": 60, "min_pairs": 20}, "warnings": {"baseline_s": 60, "min_pairs": 20}}
CONFIG = Config().changed(SETTINGS)


@cache
def ecg(seed=0):
    return SimulatedEcg(Patient(leads=2, seed=seed, lability_ms=3, episodes=EPISODES), LENGTH_S)


def analyse(folder, *options, seed=0):
    """Of folder/night.csv, which is written anew."""
    path, settings = folder / "night.csv", folder / "settings.toml"
    np.savetxt(path, ecg(seed).samples, "%.4f", ",", header="ECG II (mV),ECG V5 (mV)", comments="")
    tables = (f"[{name}]\n" + "".join(f"{k} = {v}\n" for k, v in table.items()) for name, table in SETTINGS.items())
    settings.write_text("".join(tables))
    assert main(["analyze", str(path), "--fs", str(FS), "--config", str(settings), "--out", str(folder), *options]) == 0
    return folder / "night"


class Bed:
    """A live recording that grows as the test says."""

    def __init__(self, parent, utc=UTC, continues=None, bed="ICU 3", patient="P1"):
        before = set(parent.iterdir())
        info = source_info()
        self._driver, self._monitor = (
            Driver(Recorder(parent, info), info, bed, patient, CONFIG, utc),
            Monitor(FS, 2, CONFIG),
        )
        (self.folder,) = set(parent.iterdir()) - before
        if continues:
            path = self.folder / "recording.json"
            path.write_text(json.dumps(json.loads(path.read_bytes()) | {"continues": continues.name}))

    def until(self, time_s, *, gap=False):
        start, stop = self._driver.sample, round(time_s * FS)
        given = self._driver.give(Gap(stop - start) if gap else ecg().samples[start:stop])
        for event in self._monitor.skip(stop - start) if gap else self._monitor.push(given.samples):
            self._driver.send(Reported, event)
        self._driver.tick()
        return self

    def dose(self, text):
        self._driver.give(Action("mark_dose", {"text": text}))
        self._monitor.mark_dose(text)
        return self

    def close(self):
        self._driver.output.close()
        return self.folder


def copy_of_a_stay(folder):
    """Three recordings, with an hour's gap and a restart between them."""
    return shutil.copytree(Path(__file__).parents[1] / "recording" / "stay-1", folder)


def beats(case, start_s=-np.inf, end_s=np.inf):
    return events_of(Beat, case.beats((start_s, end_s)))


def windows(case, start_s=-np.inf, end_s=np.inf):
    return events_of(Window, case.windows((start_s, end_s)))


def corrected(folder, *changes):
    for change in changes:
        open_case(folder).correct(change, "R1")
    return open_case(folder)
