"""Beats, alarms and systems whose truth is known."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from qtvlive.config import Config
from qtvlive.events import Alarm, Beat
from qtvlive.store.case import Case
from qtvlive.store.correction_files import read_corrections


def beat(time_s, label="N", rr_ms=1000.0, qt_ms=400.0, usable=True):
    onset = time_s - 0.04
    end = None if qt_ms is None else onset + qt_ms / 1000
    return Beat(time_s, label, rr_ms, onset, None, end, qt_ms, 90.0, 1, usable, None, time_s + 1)


def alarm(kind, raised_s, cleared_s=None):
    return Alarm(int(raised_s), kind, "high", raised_s, cleared_s, "", "raised", raised_s)


def made_case(end_s, *events, config=None, **facts):
    case = Case.of(events, 0.0, end_s, config or Config(), **facts)
    return replace(case, saved=read_corrections(case.correction_files)[0])


def qt_system(beats, seed=0, breathing_gain=0.0):
    """QT, RR and breathing, with a = 0.5, b = (0.6, -0.2), c = (breathing_gain, 0) and d = -0.4."""
    rng = np.random.default_rng(seed)
    rr, breathing = lfilter([1], [1, -0.5], rng.normal(size=(2, beats)))
    noise = lfilter([1], [1, 0.4], rng.normal(0, 0.5, beats))
    return lfilter([1], [1, -0.5], lfilter([0.6, -0.2], 1, rr) + breathing_gain * breathing + noise), rr, breathing
