"""The running average of the dominant beat in each lead. Only the stretch between a beat's neighbours is averaged."""

from qtvlive.detect.intake import damage_between
from qtvlive.detect.state import AVERAGE_CENTRE, AVERAGE_SAMPLES, Core, Lead, Leads
from qtvlive.detect.timing import samples
from qtvlive.detect.vectors import TINY, blend, clip, cut_out, fill, mean, span
from qtvlive.jit import kernel

AVERAGE_BEATS = 32
KNOT_SAMPLES = samples(20)  # of the PQ segment, whose level is the baseline
FIRST_ONSET = AVERAGE_CENTRE - samples(72)
USUAL_T_END = AVERAGE_CENTRE + samples(400)
STALE_BEATS = 64


@kernel
def restart_averages(core: Core, leads: Leads, serial: int) -> None:
    qt = core.qt
    qt.shape_serial, qt.averaged, qt.marked, qt.most_leads = serial, 0, False, 0
    qt.marks.onset, qt.marks.t_end = FIRST_ONSET, USUAL_T_END
    for lead in leads:
        lead.averaged, lead.missed, lead.unfit = 0, 0, 0


@kernel
def cut_beat(core: Core, lead: Lead, position: float, next_knot: int) -> None:
    """Copy a beat to `lead.beat`, less the line from its PQ segment to the next, `next_knot` samples on (or 0)."""
    origin, knot = position - AVERAGE_CENTRE, int(core.qt.marks.onset) - KNOT_SAMPLES
    beat = lead.beat
    cut_out(lead.ecg, origin, beat)
    lead.whole = damage_between(lead, origin + knot, origin + core.qt.marks.t_end) == 0
    level, slope = mean(beat[knot : knot + KNOT_SAMPLES]), 0.0
    if next_knot and damage_between(lead, origin + knot, origin + knot + next_knot) == 0:
        slope = (mean(span(lead.ecg, round(origin) + knot + next_knot, KNOT_SAMPLES)) - level) / next_knot
    for i in range(AVERAGE_SAMPLES):
        beat[i] -= level + slope * (i - knot - KNOT_SAMPLES // 2)


@kernel
def update_average(lead: Lead, start: int, stop: int) -> float:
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
        lead.usual_misfit = 0.0
    elif lead.usual_misfit > 0:
        share *= min(1.0, (2 * lead.usual_misfit / (lead.misfit + TINY)) ** 2)
        lead.usual_misfit *= 1 + 0.1 * clip(lead.misfit / lead.usual_misfit - 1, -1.0, 1.0)
    else:
        lead.usual_misfit = lead.misfit
    blend(lead.average[start:stop], lead.beat[start:stop], share)
    return float(share)
