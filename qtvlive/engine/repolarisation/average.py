"""The running average of the dominant beat in each lead. Only the stretch between a beat's neighbours is averaged."""

from collections.abc import Sequence

from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, AVERAGE_SAMPLES
from qtvlive.engine.repolarisation.state import AVERAGE_BEATS, LEAST_AVERAGED, Fiducials, LeadQt, Qt
from qtvlive.engine.signal.state import LeadSignal, damage_between
from qtvlive.engine.timing import samples
from qtvlive.engine.vectors import TINY, blend, clip, copy, cut_out, fill, highest, lowest, mean, span

KNOT_SAMPLES = samples(20)  # of the PQ segment, whose level is the baseline
FIRST_ONSET, USUAL_T_END = AVERAGE_CENTRE - samples(72), AVERAGE_CENTRE + samples(400)  # until a delineation
STALE_BEATS = 2 * AVERAGE_BEATS  # missed in a row, after which the other leads have forgotten that average


@kernel
def restart_averages(qt: Qt, leads: Sequence[LeadQt], serial: int) -> None:
    qt.last_qt = qt.fiducials.t_end - qt.fiducials.onset if qt.delineated else qt.last_qt
    qt.template_serial, qt.averaged, qt.delineated, qt.delineation.due = serial, 0, False, LEAST_AVERAGED
    qt.fiducials.onset, qt.fiducials.t_end = FIRST_ONSET, USUAL_T_END
    for lead in leads:
        lead.averaged, lead.missed, lead.unfit = 0, 0, 0


@kernel
def cut_beat(lead: LeadQt, signal: LeadSignal, fiducials: Fiducials, position: float, next_knot: int) -> None:
    """Copy a beat to `lead.beat`, less the line from its PQ segment to the next, `next_knot` samples on (or 0)."""
    origin, knot = position - AVERAGE_CENTRE, int(fiducials.onset) - KNOT_SAMPLES
    beat = lead.beat
    cut_out(signal.ecg, origin, beat)
    lead.whole = damage_between(signal, origin + knot, origin + fiducials.t_end) == 0
    level, slope = mean(beat[knot : knot + KNOT_SAMPLES]), 0.0
    if next_knot and damage_between(signal, origin + knot, origin + knot + next_knot) == 0:
        slope = (mean(span(signal.ecg, round(origin) + knot + next_knot, KNOT_SAMPLES)) - level) / next_knot
    for i in range(AVERAGE_SAMPLES):
        beat[i] -= level + slope * (i - knot - KNOT_SAMPLES // 2)


@kernel
def qrs_height(beat: Vector, fiducials: Fiducials) -> float:
    qrs = beat[int(fiducials.onset) : int(fiducials.qrs_end) + 1]
    return highest(qrs) - lowest(qrs)


@kernel
def update_average(lead: LeadQt, start: int, stop: int) -> float:
    """Blend part of `lead.beat` into the average, and return the share it got. A disturbed beat gets less."""
    if not lead.whole:
        lead.missed += 1
        lead.averaged = 0 if lead.missed > STALE_BEATS else lead.averaged
        return 0.0
    lead.missed = 0
    lead.averaged += 1
    share = 1 / min(lead.averaged, AVERAGE_BEATS)
    if lead.averaged == 1:
        fill(lead.average, 0.0)
        lead.usual_misfit, lead.reach = 0.0, start
    elif lead.usual_misfit > 0:
        share *= min(1.0, (2 * lead.usual_misfit / (lead.misfit + TINY)) ** 2)
        lead.usual_misfit *= 1 + 0.1 * clip(lead.misfit / lead.usual_misfit - 1, -1.0, 1.0)
    else:
        lead.usual_misfit = lead.misfit
    blend(lead.average[start:stop], lead.beat[start:stop], share)
    copy(lead.beat[lead.reach : stop], lead.average[lead.reach : stop])  # no earlier beat had that much room
    lead.reach = max(lead.reach, stop)
    return float(share)
