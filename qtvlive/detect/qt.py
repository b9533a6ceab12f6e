"""One beat's QT: time it against the average, measure the noise beside it, then add it to the average."""

import math

from qtvlive.detect import codes
from qtvlive.detect.average import AVERAGE_BEATS, cut_beat, restart_averages, update_average
from qtvlive.detect.delineate import LEAST_BEATS
from qtvlive.detect.intake import damage_between
from qtvlive.detect.marks import follow_marks
from qtvlive.detect.qt_floor import phantom
from qtvlive.detect.qt_lead import MOST_ERROR_MS, choose_lead, fit_lead, fits
from qtvlive.detect.qt_methods import SHIFT, time_t_end, time_t_peak
from qtvlive.detect.state import AVERAGE_CENTRE, AVERAGE_SAMPLES, Core, Lead, Leads, Record
from qtvlive.detect.timing import RATE_HZ, SAMPLE_MS, samples
from qtvlive.detect.vectors import clip, highest, lowest
from qtvlive.jit import kernel

BEFORE_QRS = samples(72)  # from a beat's centre to safely before its onset
LONGEST_ROOM = AVERAGE_SAMPLES - AVERAGE_CENTRE
FASTEST_RR_S = 60 / 150
CHANGED_BEATS, CLEAN = 16, 6.0  # so many unfit beats of a clean signal mean that the T wave is a new one
SMALLEST_T = 0.03  # of the QRS's height
MARGIN = samples(40)
ON_TIME, ROOM_BEATS = 0.85, 8


@kernel
def measure_qt(core: Core, leads: Leads, beat: Record, following: Record, has_next: bool, row: Record) -> int:
    """Fill the row's QT columns, or return the reason why not."""
    qt = core.qt
    origin, previous_end = beat.position - AVERAGE_CENTRE, qt.last_end
    qt.last_end = origin + qt.marks.t_end + MARGIN
    if beat.label == codes.VENTRICULAR or beat.label == codes.UNKNOWN:
        return codes.OTHER_SHAPE
    held = leads[qt.lead]
    new_t_wave = held.unfit >= CHANGED_BEATS and held.clarity > CLEAN and qt.averaged > AVERAGE_BEATS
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
        fit_lead(core, lead)
    choose_lead(qt, leads)
    reason = _obstacle(qt, leads[qt.lead], stop, beat.usual_rr_s)
    if reason == codes.NO_REASON:
        reason = _report(core, leads[qt.lead], origin, start, row)
    if beat.label != codes.SUPRAVENTRICULAR and (reason != codes.CUT_SHORT or room > ON_TIME * qt.room):
        _learn(core, leads, start, stop, min(room, beat.usual_rr_s * RATE_HZ) if alike else beat.usual_rr_s * RATE_HZ)
    return reason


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
    return codes.NO_REASON if fits(lead) else codes.UNLIKE_T


@kernel
def _report(core: Core, lead: Lead, origin: float, quiet_start: int, row: Record) -> int:
    qt, marks = core.qt, core.qt.marks
    shift = lead.shift if qt.method == SHIFT else time_t_end(core, lead.beat, lead.average)
    if math.isnan(shift):
        return codes.UNLIKE_T
    row.qrs_onset_s, row.t_end_s = (origin + marks.onset) / RATE_HZ, (origin + marks.t_end + shift) / RATE_HZ
    row.t_peak_s = min(
        (origin + time_t_peak(qt.marks, lead.beat, lead.average, round(lead.shift))) / RATE_HZ, row.t_end_s
    )
    row.qrs_ms, row.qt_lead = SAMPLE_MS * (marks.qrs_end - marks.onset), qt.lead + 1
    qrs = lead.beat[int(marks.onset) : int(marks.qrs_end) + 1]
    row.r_mv = highest(qrs) - lowest(qrs)
    if damage_between(lead, origin + quiet_start, origin + marks.onset) == 0:
        row.qt_noise_ms = SAMPLE_MS * phantom(core, lead, quiet_start)
    restarted, qt.restarted = qt.restarted, False
    return codes.QT_RESTART if restarted else codes.NO_REASON


@kernel
def _learn(core: Core, leads: Leads, start: int, stop: int, room: float) -> None:
    qt, moved = core.qt, 0.0
    qt.averaged += 1
    qt.room += (room - qt.room) / min(qt.averaged, ROOM_BEATS)
    for index in range(len(leads)):
        share = update_average(leads[index], start, stop)
        if index == qt.lead and qt.marked and not math.isnan(leads[index].shift):
            moved = share * leads[index].shift
    follow_marks(core, leads, moved)
