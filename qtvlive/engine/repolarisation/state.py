"""The QT stage's memory. Places in a beat count in samples from AVERAGE_CENTRE before its template's fiducial."""

from collections.abc import Sequence

from qtvlive.engine.records import Record, Vector, floats, several
from qtvlive.engine.repolarisation.delineator_features import POINTS, VIEW_SAMPLES, BeatView
from qtvlive.engine.repolarisation.span import AVERAGE_SAMPLES

AVERAGE_BEATS = 32  # noise falls to a sixth, and a change of the T wave still shows within a minute
LEAST_AVERAGED = 3  # so that a 10-second strip of a slow heart has a QT
AUTOMATIC, SET, LOCKED = range(3)  # who placed the T end


class Fiducials(Record):
    onset: float
    qrs_end: float
    t_peak: float
    t_limb: float  # the steepest point of the T wave's last limb
    t_end: float


class Delineation(Record):
    """The delineator's newest answer, and its memory of the earlier ones."""

    shown: BeatView
    answer: Vector = floats(len(POINTS), VIEW_SAMPLES)  # a distribution over the view for each point
    belief: Vector = floats(len(POINTS), VIEW_SAMPLES)  # a running mean of those
    span: Vector = floats(2, VIEW_SAMPLES)  # the chances that no lead has begun, and that all have ended, by each place
    drift: float  # of the T wave, by which `belief` has yet to be shifted
    due: int  # the count of averaged beats at which the next is made
    most_leads: int  # that have counted in one
    short_handed: int  # beats since fewer have


class Qt(Record):
    method: int
    fixed_lead: int  # -1 for automatic choice
    lead: int
    outvoted: int  # beats for which another lead has been clearly better
    template_serial: int
    averaged: int
    room: float  # the usual distance to the next beat, in samples
    delineation: Delineation
    delineated: bool
    fiducials: Fiducials
    goal: Fiducials  # `fiducials` creep toward these
    earlier: float  # how much shorter and longer the QT may well be
    later: float
    dispersion: float  # how much longer than QT it is from the earliest onset in any lead to the latest T end
    placed_by: int
    correction: float  # of a person: the T end less the delineator's
    disputed: bool  # the delineator has moved to another wave since the T end was locked
    last_qt: float  # of the average, before it was started again; or 0
    break_reason: int  # which the next beat with a QT carries, so that no pair spans a change
    scratch: Vector = floats(4, AVERAGE_SAMPLES)


class Kinds(Record):
    """A patient's two kinds of beat have an average, and marks, each. Their leads' records lie one after the other."""

    qts: Sequence[Qt] = several(Qt, 2)
    main: int  # which is the dominant template's
    last_end: float  # position of the previous beat's T end


class LeadSt(Record):
    obstacle: int
    measured_s: float
    level_uv: float
    noise_uv: float
    beats: int
    beat_uv: float  # the newest one's level
    step_uv: float  # the usual difference between two in a row


class LeadQt(Record):
    beat: Vector = floats(AVERAGE_SAMPLES)
    average: Vector = floats(AVERAGE_SAMPLES)
    averaged: int
    reach: int  # where the part of `average` that holds any beat ends
    missed: int  # beats in a row that this lead's average went without
    unfit: int  # beats in a row that did not fit it
    counts: bool  # in the delineation
    own: Fiducials  # where the newest delineation marked this lead alone
    clear: bool  # that T end is not unsure
    marked: bool  # it has marks of its own, at these distances from the common ones
    onset_offset: float
    t_end_offset: float
    whole: bool  # `beat` has no gap
    misfit: float
    usual_misfit: float
    fit_error_ms: float
    usual_error_ms: float
    shift: float
    recent_shift_ms: float
    usual_step_ms: float
    t_height: float
    own_qt_ms: float  # or 0
    st: LeadSt
