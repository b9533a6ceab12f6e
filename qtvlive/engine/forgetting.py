"""The one place that knows what was learned from the signal, and drops it.

What is known of the patient stays: the rhythm and its rate, AF, the time since the last beat, and every alarm. So do
the last size, width and rate of the QRS, until new beats are known, or a standstill or a VT could be learned.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import LASTING_BEATS
from qtvlive.engine.beats.history import beat_number, has_had_beats
from qtvlive.engine.beats.qrs import REFRACTORY_SAMPLES
from qtvlive.engine.beats.quality import LEARNING_TICKS
from qtvlive.engine.beats.relearning import REMEMBERED_SAMPLES, TRIAL_BEATS
from qtvlive.engine.pipeline import EngineState, Leads
from qtvlive.engine.signal.envelopes import envelope_peak, ticks_ready
from qtvlive.engine.timing import HOP_SAMPLES, TICK_SAMPLES

SMALLER_IN_ASYSTOLE = 0.25  # whoever asks twice then has seen beats that are too small to be found


def forget(state: EngineState, leads: Leads, which: Sequence[int]) -> None:
    """Of these leads, counted from 0. While others remain, those carry the templates."""
    relearning, asystole = state.relearning, state.alarms.standstill.asystole
    asked_twice = asystole and relearning.in_asystole and relearning.mark == codes.RELEARNED
    relearning.in_asystole = asystole
    for lead in which:
        _forget_all_but_size(state, leads, lead, SMALLER_IN_ASYSTOLE if asked_twice else 1.0)
    for records in (leads.pasts, leads.watches, leads.unreadable):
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


def _forget_all_but_size(state: EngineState, leads: Leads, lead: int, most_share: float) -> None:
    quality, history = leads.qualities[lead], state.history
    fast, slow, sharpness, baseline = quality.known_fast, quality.known_slow, quality.known_sharpness, quality.baseline
    recent = [beat_number(history, history.count - back).position for back in range(1, TRIAL_BEATS)]
    now, envelope = state.clock.hop * HOP_SAMPLES, leads.signals[lead].slow
    sizes = [envelope_peak(envelope, int(at) // TICK_SAMPLES) for at in recent if now - at < REMEMBERED_SAMPLES]
    share = min(max(sizes) / slow, most_share) if sizes and slow else most_share
    _blank(leads.qualities, lead)
    quality.known_fast, quality.known_slow = share * fast, share * slow
    quality.known_sharpness, quality.baseline = sharpness, baseline


def _blank(records: Any, which: Any = ...) -> None:
    records[which] = np.zeros((), records.dtype)


def _search_again(state: EngineState) -> None:
    """From the last beat that has been reported. One that still waits for its label was matched with what is gone."""
    history, detector = state.history, state.detector
    history.retracted, history.count = history.retracted + history.count - state.labels.count, state.labels.count
    after_last = int(beat_number(history, history.count - 1).position + REFRACTORY_SAMPLES) // TICK_SAMPLES
    detector.cursor = min(detector.cursor, max(after_last, ticks_ready(state.clock.hop) - LEARNING_TICKS))
    detector.cursor *= state.contact.sighted  # with no signal, it waits for enough of one, as at the start
    detector.echo.repeats = 0


def _forget_templates(state: EngineState) -> None:
    history, ventricles = state.history, state.alarms.ventricles
    history.knew_beats, dominant = has_had_beats(history), history.templates[history.dominant]
    if ventricles.vt or ventricles.vf or ventricles.ventricular_rhythm:  # a person says that these beats are normal
        history.former_rr_s = 0.0
    elif dominant.beats >= LASTING_BEATS:
        history.former_rr_s, history.former_width_ms = dominant.rr_s, dominant.width_ms
    for template in history.templates:  # the recent beats still look up their widths
        template.serial, template.beats, template.share, template.standing, template.streak = 0, 0, 0.0, 0.0, 0
    history.second = history.clear_beats = history.slow_beats = state.patterns.af.p_beats = 0
