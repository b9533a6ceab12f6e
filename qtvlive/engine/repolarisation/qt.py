"""The QT stage: time a beat against the average, measure the noise beside it, then add it to the average.

"QT" in docs/methods.md has the method.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.beats.history import RecentBeats, beat_number
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.jit import kernel, view_kernel
from qtvlive.engine.models.network import Network
from qtvlive.engine.repolarisation.average import cut_beat, qrs_height, restart_averages, update_average
from qtvlive.engine.repolarisation.delineator_features import BEFORE_QRS, T_SPAN, VIEW_START
from qtvlive.engine.repolarisation.fiducials import follow_fiducials
from qtvlive.engine.repolarisation.floor import phantom
from qtvlive.engine.repolarisation.lead_choice import (
    LOST_BEATS,
    MOST_ERROR_MS,
    choose_lead,
    compare_leads,
    fit_lead,
    fits,
)
from qtvlive.engine.repolarisation.methods import QT_METHODS, SHIFT, time_t_end, time_t_peak
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, AVERAGE_SAMPLES
from qtvlive.engine.repolarisation.state import AUTOMATIC, AVERAGE_BEATS, LEAST_AVERAGED, Kinds, LeadQt, Qt
from qtvlive.engine.signal.state import LeadSignal, damage_between
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS, samples
from qtvlive.engine.vectors import clip

LONGEST_ROOM = AVERAGE_SAMPLES - AVERAGE_CENTRE
FASTEST_RR_S = 60 / 150  # faster, the next P wave lies on the T wave
CHANGED_BEATS, CHANGED_SNR = 16, 6.0  # so many unfit beats of a clean signal mean that the T wave is a new one
SMALLEST_T = 0.03  # of the QRS's height
MARGIN = samples(40)
USUAL_ROOM_SHARE, ROOM_BEATS = 0.85, 8  # with less room, the next beat was early and spoils this one's T wave


def start_qt(kinds: Kinds, method: str, lead: int | None) -> None:
    """`lead` counts from 1, and None leaves the choice to the stage."""
    kinds.last_end = -math.inf
    for qt in kinds.qts:
        qt.method, qt.fixed_lead = QT_METHODS.index(method), (lead or 0) - 1


@view_kernel
def leads_of(leads: Sequence[LeadQt], kind: int) -> Sequence[LeadQt]:
    return leads[kind * len(leads) // 2 : (kind + 1) * len(leads) // 2]


@kernel
def measure_qt(
    kinds: Kinds,
    leads: Sequence[LeadQt],
    row: codes.BeatRow,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    number: int,
    network: Network,
) -> int:
    """Fill the QT columns of a labelled beat's row, and return the reason if the indices cannot use them."""
    beat, serial = beat_number(history, number), history.templates[history.dominant].serial
    if kinds.qts[kinds.main].template_serial == history.second > 0:  # it has just given way
        kinds.main = 1 - kinds.main
        _vacate(kinds.qts[kinds.main], serial)
    is_second = beat.template_serial == history.second != serial and beat.timed_by == history.second
    kind, previous_end = 1 - kinds.main if is_second else kinds.main, kinds.last_end
    qt = kinds.qts[kind]
    kinds.last_end = beat.position - AVERAGE_CENTRE + qt.fiducials.t_end + MARGIN
    unusual = row.label == codes.VENTRICULAR or row.label == codes.UNKNOWN
    if unusual or not (is_second or beat.timed_by == serial or beat.timed_by == qt.template_serial):
        return codes.NOT_DOMINANT
    if is_second:
        _vacate(qt, history.second)
    reason = _measure(qt, leads_of(leads, kind), row, signals, qualities, history, number, network, previous_end)
    return (codes.NOT_DOMINANT if math.isnan(row.t_end_s) else codes.SECOND_KIND) if is_second else reason


@kernel
def _vacate(qt: Qt, serial: int) -> None:
    """A person's T end, and the last QT, of one kind of beat say nothing of another."""
    if qt.template_serial != serial:
        qt.template_serial, qt.delineated, qt.disputed = 0, False, False
        qt.placed_by, qt.correction, qt.last_qt = AUTOMATIC, 0.0, 0.0


@kernel
def _measure(
    qt: Qt,
    leads: Sequence[LeadQt],
    row: codes.BeatRow,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    number: int,
    network: Network,
    previous_end: float,
) -> int:
    beat, following = beat_number(history, number), beat_number(history, number + 1)
    origin, has_next = beat.position - AVERAGE_CENTRE, number + 1 < history.count
    changed = leads[qt.lead].unfit >= CHANGED_BEATS and qualities[qt.lead].snr > CHANGED_SNR
    if beat.timed_by != qt.template_serial or (changed and qt.averaged > AVERAGE_BEATS):
        restart_averages(qt, leads, beat.timed_by)
    room = following.position - beat.position if has_next else float(LONGEST_ROOM)
    alike = has_next and following.timed_by == beat.timed_by
    start = int(clip(previous_end - origin, 0.0, qt.fiducials.onset - MARGIN))
    stop = AVERAGE_CENTRE + int(min(room, LONGEST_ROOM)) - BEFORE_QRS
    for index in range(len(leads)):
        cut_beat(leads[index], signals[index], qt.fiducials, beat.position, round(room) if alike else 0)
        fit_lead(qt, leads[index])
    compare_leads(leads)
    choose_lead(qt, leads)
    reason = _obstacle(qt, leads[qt.lead], stop, beat.usual_rr_s)
    if reason == codes.NO_REASON:
        reason = _report(qt, row, leads[qt.lead], signals[qt.lead], origin, start)
    if row.label != codes.SUPRAVENTRICULAR and (reason != codes.CUT_SHORT or room > USUAL_ROOM_SHARE * qt.room):
        usual_room = beat.usual_rr_s * RATE_HZ
        start = min(start, VIEW_START - T_SPAN)  # the delineator is shown this much, even of the T wave before
        _learn(qt, leads, network, start, stop, min(room, usual_room) if alike else usual_room)
    return reason


@kernel
def _obstacle(qt: Qt, lead: LeadQt, stop: int, usual_rr_s: float) -> int:
    if not lead.whole:
        return codes.GAP
    if lead.averaged < LEAST_AVERAGED or not qt.delineated:
        return codes.LEARNING
    if usual_rr_s < FASTEST_RR_S:
        return codes.TOO_FAST
    if stop < qt.fiducials.t_end + (lead.shift if lead.shift > 0 else 0.0):
        return codes.CUT_SHORT
    if _has_small_t(qt, lead):
        return codes.SMALL_T
    if lead.fit_error_ms > MOST_ERROR_MS:
        return codes.NOISE
    return codes.NO_REASON if fits(lead) else codes.UNLIKE_T


@kernel
def _report(qt: Qt, row: codes.BeatRow, lead: LeadQt, signal: LeadSignal, origin: float, quiet_start: int) -> int:
    fiducials = qt.fiducials
    shift = lead.shift if qt.method == SHIFT else time_t_end(qt, lead.beat, lead.average)
    if math.isnan(shift):
        return codes.UNLIKE_T
    row.qrs_onset_s, row.t_end_s = (origin + fiducials.onset) / RATE_HZ, (origin + fiducials.t_end + shift) / RATE_HZ
    t_peak = time_t_peak(fiducials, lead.beat, lead.average, round(lead.shift))
    row.t_peak_s = min((origin + t_peak) / RATE_HZ, row.t_end_s)
    row.qrs_ms, row.qt_lead = SAMPLE_MS * (fiducials.qrs_end - fiducials.onset), qt.lead + 1
    row.r_mv = qrs_height(lead.beat, fiducials)
    if damage_between(signal, origin + quiet_start, origin + fiducials.onset) == 0:
        row.qt_noise_ms = SAMPLE_MS * phantom(qt, lead, quiet_start)
    qt_ms = 1000 * (row.t_end_s - row.qrs_onset_s)
    row.qt_lower_ms, row.qt_upper_ms = qt_ms - SAMPLE_MS * qt.earlier, qt_ms + SAMPLE_MS * qt.later
    row.qt_global_ms = qt_ms + SAMPLE_MS * qt.dispersion
    reason, qt.break_reason = qt.break_reason, codes.NO_REASON
    return reason


@kernel
def _learn(qt: Qt, leads: Sequence[LeadQt], network: Network, start: int, stop: int, room: float) -> None:
    moved = 0.0
    qt.averaged += 1
    qt.room += (room - qt.room) / min(qt.averaged, ROOM_BEATS)
    for index in range(len(leads)):
        share = update_average(leads[index], start, stop)
        if index == qt.lead and qt.delineated and not math.isnan(leads[index].shift):
            moved = share * leads[index].shift
    follow_fiducials(qt, leads, network, moved)
    for lead in leads:
        is_shown = qt.delineated and lead.counts and lead.clear and lead.missed < LOST_BEATS
        is_shown = is_shown and not _has_small_t(qt, lead)
        lead.own_qt_ms = SAMPLE_MS * (lead.own.t_end - lead.own.onset) if is_shown else 0.0


@kernel
def _has_small_t(qt: Qt, lead: LeadQt) -> bool:
    return lead.t_height < SMALLEST_T * qrs_height(lead.average, qt.fiducials)
