"""The rules of the engine's design. Kernels that are called from Python run uncompiled, which lets us watch them."""

import importlib
import pkgutil
from collections import Counter, defaultdict

import numpy as np
import pytest

import qtvlive.engine
from qtvlive import Alarm, Beat, Monitor
from qtvlive.engine import facade, pipeline
from qtvlive.sources.demo import Episode
from tests.watching import ecg_of

# Each stage's entry point, and how many of its first arguments are its own to write.
STAGES = {
    "take_samples": 2,
    "take_wave": 1,
    "take_markers": 1,
    "remove_spikes": 2,
    "watch_leads": 2,
    "find_beat": 2,
    "retract_artefact": 1,
    "add_beat": 2,
    "judge_change": 2,
    "label_next_beat": 1,
    "measure_qt": 3,
    "follow_alternans": 2,
    "follow_st": 1,
    "screen_beat": 2,
    "mark_row": 2,
    "follow_patterns": 2,
    "judge_contact": 1,
    "time_silence": 1,
    "count_runs": 1,
    "judge_waveform": 2,
    "judge_resuscitation": 1,
    "judge_pulses": 1,
    "judge_capture": 1,
    "judge_holds": 1,
    "judge_ventricles": 1,
    "judge_standstill": 1,
    "judge_rates": 1,
    "time_standstill": 1,
}


def flat(event):
    return (
        (*event[:-1], *(value for lead in event.leads for value in lead)) if hasattr(event, "leads") else tuple(event)
    )


def test_uncompiled_the_engine_gives_the_same_events_and_each_stage_writes_only_its_own_records(monkeypatch):
    samples = ecg_of(19, Episode("vt", 9, 12.5), Episode("asystole", 12.5), fs=100, hr_bpm=90, leads=2).samples
    compiled, calls = Monitor(100, 2).push(samples), Counter()

    def watched(name, stage):
        def call(*arguments):
            others = [each for each in arguments[STAGES[name] :] if isinstance(each, np.ndarray | np.void)]
            before, result = [each.tobytes() for each in others], stage(*arguments)
            assert [each.tobytes() for each in others] == before, name
            calls[name] += 1
            return result

        return call

    for name in STAGES:
        monkeypatch.setattr(pipeline, name, watched(name, getattr(pipeline, name)))
    monkeypatch.setattr(facade, "advance", np.errstate(all="ignore")(pipeline.advance.__wrapped__))
    uncompiled = Monitor(100, 2).push(samples)
    assert set(calls) == set(STAGES)
    assert {"vt", "asystole"} <= {event.kind for event in compiled if isinstance(event, Alarm)}
    assert any(event.qt_ms for event in compiled if isinstance(event, Beat))
    for ours, theirs in zip(uncompiled, compiled, strict=True):
        assert flat(ours) == pytest.approx(flat(theirs), abs=0.05)


def test_no_name_of_a_constant_has_two_values():
    values = defaultdict(set)
    for module in pkgutil.walk_packages(qtvlive.engine.__path__, "qtvlive.engine."):
        for name, value in vars(importlib.import_module(module.name)).items():
            if name.isupper() and isinstance(value, int | float):
                values[name].add(value)
    assert len(values) > 100
    assert {name: several for name, several in values.items() if len(several) > 1} == {}
