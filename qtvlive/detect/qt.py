"""One beat's QT: time it against the average, measure the noise beside it, then add it to the average."""

import math

from qtvlive.detect import codes
from qtvlive.detect.average import AVERAGE_BEATS, cut_beat, restart_averages, update_average
from qtvlive.detect.delineate import LEAST_BEATS
from qtvlive.detect.intake import damage_between
from qtvlive.detect.marks import follow_marks
from qtvlive.detect.qt_methods import MOST_SHIFT, SHIFT, STRETCH, TANGENT, fit, t_window, tangent, time_t_end
from qtvlive.detect.state import AVERAGE_CENTRE, AVERAGE_SAMPLES, Core, Lead, Leads, Record
from qtvlive.detect.timing import RATE_HZ, SAMPLE_MS, samples
from qtvlive.detect.vectors import TINY, blend, clip, highest, lowest
from qtvlive.jit import kernel

BEFORE_QRS = samples(72)  # from a beat's centre to safely before its onset
LONGEST_ROOM = AVERAGE_SAMPLES - AVERAGE_CENTRE
FASTEST_RR_S = 60 / 150
MOST_ERROR_MS, OUTLIER, OUTLIER_MS = 30.0, 4.0, 4.0
LOST_BEATS, UNFIT_BEATS, CHANGED_BEATS, CLEAN = 2, 6, 16, 6.0
SMALLEST_T = 0.03  # of the QRS's height
CLEARLY_BETTER, BEATS_TO_SWITCH = 0.72, 48
LEAST_QUIET_SHARE = 0.3
MARGIN, PEAK_REACH = samples(40), samples(60)


@kernel
def measure_qt(core: Core, leads: Leads, beat: Record, following: Record, has_next: bool, row: Record) -> int:
    """Fill the row's QT columns, or return the reason why not."""
    qt = core.qt
    origin, previous_end = beat.position - AVERAGE_CENTRE, qt.last_end
    qt.last_end = origin + qt.marks.t_end + MARGIN
    if beat.label == codes.VENTRICULAR or beat.label == codes.UNKNOWN:
        return codes.OTHER_SHAPE
    new_t_wave = (
        leads[qt.lead].unfit >= CHANGED_BEATS and leads[qt.lead].clarity > CLEAN and qt.averaged > AVERAGE_BEATS
    )
    if beat.fiducial == core.shapes[core.dominant].serial and (beat.fiducial != qt.shape_serial or new_t_wave):
        restart_averages(core, leads, beat.fiducial)
    if beat.fiducial != qt.shape_serial:
        return codes.OTHER_SHAPE
    room = following.position - beat.position if has_next else float(LONGEST_ROOM)
    alike = has_next and following.fiducial == beat.fiducial
    start = int(clip(previous_end - origin, 0.0, qt.marks.onset - MARGIN))
    stop = AVERAGE_CENTRE + int(min(room, LONGEST_ROOM)) - BEFORE_QRS
    for lead in leads:
        cut_beat(core, lead, beat.position, round(room) if alike else 0)
        _fit_lead(core, lead)
    _choose_lead(qt, leads)
    reason = _obstacle(qt, leads[qt.lead], stop, beat.usual_rr_s)
    if reason == codes.NO_REASON:
        reason = _report(core, leads[qt.lead], origin, start, row)
    if beat.label != codes.SUPRAVENTRICULAR and (reason != codes.CUT_SHORT or room > 0.85 * qt.room):
        _learn(core, leads, start, stop, min(room, beat.usual_rr_s * RATE_HZ) if alike else beat.usual_rr_s * RATE_HZ)
    return reason


@kernel
def _fit_lead(core: Core, lead: Lead) -> None:
    before = lead.shift
    lead.shift, lead.misfit, lead.fit_error_ms = math.nan, lead.usual_misfit, math.inf
    if lead.whole and lead.averaged > 0:
        lead.shift, lead.misfit, lead.fit_error_ms = fit(core, lead.beat, lead.average, False)
        lead.unfit = 0 if _fits(lead) else lead.unfit + 1
        step = 1 / min(lead.averaged, AVERAGE_BEATS)
        lead.usual_error_ms += step * (min(lead.fit_error_ms, 2 * MOST_ERROR_MS) - lead.usual_error_ms)
        if not math.isnan(lead.shift - before):
            lead.usual_step_ms += step * (min(SAMPLE_MS * abs(lead.shift - before), MOST_ERROR_MS) - lead.usual_step_ms)
        t_wave = lead.average[t_window(core.qt, False)[0] : int(core.qt.marks.t_end)]
        lead.t_height = highest(t_wave) - lowest(t_wave)


@kernel
def _fits(lead: Lead) -> bool:
    limit_ms = min(OUTLIER * lead.usual_error_ms + OUTLIER_MS, MOST_ERROR_MS) if lead.averaged > 1 else MOST_ERROR_MS
    return bool(lead.fit_error_ms <= limit_ms and not math.isnan(lead.shift))


@kernel
def _choose_lead(qt: Record, leads: Leads) -> None:
    """The lead whose T wave can be timed best. It is held until it fails, or another is clearly better for long."""
    best, held = qt.lead, leads[qt.lead]
    for index in range(len(leads)):
        if _cost(leads[index]) < _cost(leads[best]):
            best = index
    better = _cost(leads[best]) < CLEARLY_BETTER * _cost(held)
    qt.outvoted = qt.outvoted + 1 if better else 0
    choosing = qt.averaged <= AVERAGE_BEATS or qt.outvoted >= BEATS_TO_SWITCH or (better and _cost(held) == math.inf)
    lead = qt.fixed_lead if qt.fixed_lead >= 0 else best if choosing else qt.lead
    if lead != qt.lead:
        qt.lead, qt.outvoted, qt.restarted = lead, 0, True


@kernel
def _cost(lead: Lead) -> float:
    """Noise by two measures, since true QT changes are the same in every lead; and a small T wave is the less sure."""
    if lead.averaged < LEAST_BEATS or lead.missed >= LOST_BEATS or lead.unfit >= UNFIT_BEATS:
        return math.inf
    return float((lead.usual_error_ms * lead.usual_step_ms / (lead.t_height + TINY)) ** (1 / 3))


@kernel
def _obstacle(qt: Record, lead: Lead, stop: int, usual_rr_s: float) -> int:
    if not lead.whole:
        return codes.GAP
    if lead.averaged < LEAST_BEATS:
        return codes.LEARNING
    if usual_rr_s < FASTEST_RR_S:
        return codes.TOO_FAST
    if not qt.marked:
        return codes.NO_T_END
    if stop < qt.marks.t_end:
        return codes.CUT_SHORT
    qrs = lead.average[int(qt.marks.onset) : int(qt.marks.qrs_end) + 1]
    if lead.t_height < SMALLEST_T * (highest(qrs) - lowest(qrs)):
        return codes.SMALL_T
    if lead.fit_error_ms > MOST_ERROR_MS:
        return codes.NOISE
    return codes.NO_REASON if _fits(lead) else codes.UNLIKE_T


@kernel
def _report(core: Core, lead: Lead, origin: float, quiet_start: int, row: Record) -> int:
    qt, marks = core.qt, core.qt.marks
    shift = lead.shift if qt.method == SHIFT else time_t_end(core, lead.beat, lead.average)
    if math.isnan(shift):
        return codes.UNLIKE_T
    row.qrs_onset_s, row.t_end_s = (origin + marks.onset) / RATE_HZ, (origin + marks.t_end + shift) / RATE_HZ
    row.t_peak_s = min((origin + _t_peak(core, lead)) / RATE_HZ, row.t_end_s)
    row.qrs_ms, row.qt_lead = SAMPLE_MS * (marks.qrs_end - marks.onset), qt.lead + 1
    qrs = lead.beat[int(marks.onset) : int(marks.qrs_end) + 1]
    row.r_mv = highest(qrs) - lowest(qrs)
    if damage_between(lead, origin + quiet_start, origin + marks.onset) == 0:
        row.qt_noise_ms = SAMPLE_MS * _phantom(core, lead, quiet_start)
    restarted, qt.restarted = qt.restarted, False
    return codes.QT_RESTART if restarted else codes.NO_REASON


@kernel
def _t_peak(core: Core, lead: Lead) -> float:
    """This beat's own T peak: the average's, moved by the shift that best fits the wave's top."""
    peak, reach = core.qt.marks.t_peak, PEAK_REACH
    first, top, bottom = round(peak) - reach, 0.0, TINY * TINY
    shift = round(lead.shift)
    level = 0.0
    for i in range(first, first + 2 * reach + 1):
        level += (lead.beat[i + shift] - lead.average[i]) / (2 * reach + 1)
    for i in range(first, first + 2 * reach + 1):
        slope = (lead.average[i + 1] - lead.average[i - 1]) / 2
        top += slope * (lead.beat[i + shift] - lead.average[i] - level)
        bottom += slope * slope
    return float(peak + shift - clip(top / bottom, -5.0, 5.0))


@kernel
def _phantom(core: Core, lead: Lead, quiet_start: int) -> float:
    """What the estimator reads from noise alone: the residual before the QRS, laid on the average's T wave.

    That stretch begins after the previous T wave. Where it is shorter than a T wave, it is mirrored.
    """
    qt, wave = core.qt, core.scratch[3][:AVERAGE_SAMPLES]
    start, stop = t_window(qt, qt.method == STRETCH)
    last = int(qt.marks.onset) - 2
    length = last - quiet_start
    if length < LEAST_QUIET_SHARE * (stop - start):
        return math.nan
    blend(wave, lead.average, 1.0)
    for at in range(start - MOST_SHIFT, min(stop + MOST_SHIFT, AVERAGE_SAMPLES)):
        back = abs(stop - at) % (2 * length)
        source = last - min(back, 2 * length - back)
        wave[at] += lead.beat[source] - lead.average[source]
    rest = tangent(qt.marks, lead.average, lead.average) if qt.method == TANGENT else 0.0
    return time_t_end(core, wave, lead.average) - rest


@kernel
def _learn(core: Core, leads: Leads, start: int, stop: int, room: float) -> None:
    qt, moved = core.qt, 0.0
    qt.averaged += 1
    qt.room += (room - qt.room) / min(qt.averaged, 8)
    for index in range(len(leads)):
        share = update_average(leads[index], start, stop)
        if index == qt.lead and qt.marked and not math.isnan(leads[index].shift):
            moved = share * leads[index].shift
    follow_marks(core, leads, moved)
