"""The marks from which every beat is timed. They must put no step into the QT series.

When a beat is blended in, the average's T wave moves by a known share of that beat's shift, and the marks move with
it. A fresh delineation only draws them slowly toward itself.
"""

import math

from qtvlive.detect import codes
from qtvlive.detect.delineate import LAST_LIMB, LEAST_BEATS, ST_SAMPLES, delineate
from qtvlive.detect.state import Core, Leads, Record
from qtvlive.detect.timing import SAMPLE_MS, samples
from qtvlive.detect.vectors import clip
from qtvlive.jit import kernel

SETTLED_BEATS = 16
DELINEATE_EVERY = 8
CREEP_SHARE, MOST_CREEP = 1 / 48, 0.25 / SAMPLE_MS  # per beat
SAME_WAVE_SAMPLES = samples(48)
SHORT_HANDED_TIMES = 128
FIRST_TRUST, MOST_TRUST = 3, 48


@kernel
def follow_marks(core: Core, leads: Leads, moved: float) -> None:
    """After a beat has been averaged, which `moved` the T wave by so many samples."""
    qt = core.qt
    _move_t_wave(qt.marks, moved)
    _move_t_wave(qt.found, moved)
    young = not qt.marked or qt.averaged <= SETTLED_BEATS
    if qt.averaged >= LEAST_BEATS and (young or qt.averaged % DELINEATE_EVERY == 0):
        qt.reason = delineate(core, leads)
        if _is_short_handed(qt, leads) and not young:
            qt.reason = codes.GAP
            return
        qt.trust = min(qt.trust + 1, MOST_TRUST) if _agree(qt) else qt.trust - 1
        if young or qt.trust < 0:  # the marks are on the wrong wave: start again, and break the series
            qt.marked, qt.restarted, qt.trust = qt.reason == codes.NO_REASON, True, FIRST_TRUST
            if qt.marked:
                _approach(qt.marks, qt.found, 1.0, math.inf)
    if qt.marked and _agree(qt):
        _approach(qt.marks, qt.found, CREEP_SHARE, MOST_CREEP)


@kernel
def _is_short_handed(qt: Record, leads: Leads) -> bool:
    """Fewer leads find another T end, so while one is away the marks are only tracked. Not for ever, as they wander."""
    counted = 0
    for lead in leads:
        counted += lead.counts
    qt.short_handed = qt.short_handed + 1 if counted < qt.most_leads else 0
    if not 0 < qt.short_handed < SHORT_HANDED_TIMES:
        qt.most_leads = counted
    return bool(counted < qt.most_leads)


@kernel
def _agree(qt: Record) -> bool:
    """Whether the newest delineation found the same waves. An ambiguous one must not make QT jump to and fro."""
    apart = max(abs(qt.found.t_end - qt.marks.t_end), abs(qt.found.onset - qt.marks.onset))
    return bool(qt.reason == codes.NO_REASON and apart < SAME_WAVE_SAMPLES)


@kernel
def _move_t_wave(marks: Record, shift: float) -> None:
    """Never out of the span in which a delineation could have put it, on which every index into the average relies."""
    shift = clip(shift, min(marks.qrs_end + ST_SAMPLES - marks.t_limb, 0.0), max(LAST_LIMB - marks.t_limb, 0.0))
    marks.t_peak += shift
    marks.t_limb += shift
    marks.t_end += shift


@kernel
def _approach(marks: Record, goal: Record, share: float, most: float) -> None:
    marks.onset += clip(share * (goal.onset - marks.onset), -most, most)
    marks.qrs_end += clip(share * (goal.qrs_end - marks.qrs_end), -most, most)
    marks.t_peak += clip(share * (goal.t_peak - marks.t_peak), -most, most)
    marks.t_limb += clip(share * (goal.t_limb - marks.t_limb), -most, most)
    marks.t_end += clip(share * (goal.t_end - marks.t_end), -most, most)
