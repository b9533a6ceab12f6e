"""The one place that knows what was learned from the signal, and drops it.

What is known of the patient stays: the rhythm and its rate, AF, the time since the last beat, and every alarm.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtvlive.engine import codes
from qtvlive.engine.beats.history import beat_number
from qtvlive.engine.beats.qrs import REFRACTORY_SAMPLES
from qtvlive.engine.beats.quality import LEARNING_TICKS
from qtvlive.engine.pipeline import Leads, State
from qtvlive.engine.signal.envelopes import ticks_ready
from qtvlive.engine.timing import TICK_SAMPLES


def forget(state: State, leads: Leads, which: Sequence[int]) -> None:
    """Of these leads, counted from 0. While others remain, those carry the templates."""
    for records in (leads.qualities, leads.pasts, leads.watches, leads.unreadable):
        _blank(records, list(which))
    # All leads share the marks, so the averages of all begin again.
    method, fixed_lead = state.kinds.qts[0].method, state.kinds.qts[0].fixed_lead
    for averages in (leads.qts, leads.alternations, state.kinds.qts):
        _blank(averages)
    for qt in state.kinds.qts:
        qt.method, qt.fixed_lead = method, fixed_lead
    state.alternans.measured_s, state.relearning.mark = -np.inf, codes.RELEARNED
    _search_again(state)
    if len(which) == len(leads.signals):
        _forget_templates(state)


def _blank(records: Any, which: Any = ...) -> None:
    records[which] = np.zeros((), records.dtype)


def _search_again(state: State) -> None:
    """From the last beat that has been reported. One that still waits for its label was matched with what is gone."""
    history, detector = state.history, state.detector
    history.retracted, history.count = history.retracted + history.count - state.labels.count, state.labels.count
    after_last = int(beat_number(history, history.count - 1).position + REFRACTORY_SAMPLES) // TICK_SAMPLES
    detector.cursor = min(detector.cursor, max(after_last, ticks_ready(state.clock.hop) - LEARNING_TICKS))
    detector.cursor *= state.contact.sighted  # with no signal, it waits for enough of one, as at the start
    detector.echo.repeats = 0


def _forget_templates(state: State) -> None:
    history = state.history
    for template in history.templates:  # the recent beats still look up their widths
        template.serial, template.beats, template.share, template.standing, template.streak = 0, 0, 0.0, 0.0, 0
    history.second = history.clear_beats = history.slow_beats = state.patterns.af.p_beats = 0
