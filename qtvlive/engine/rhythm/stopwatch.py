"""The stopwatch stage: when a standstill began and how long it was, for its alarms to tell. It decides nothing."""

from qtvlive.engine.beats.history import RecentBeats, beat_number
from qtvlive.engine.beats.stillness import QUIET_LAG_HOPS
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.contact import LEAD_OFF_S, Contact
from qtvlive.engine.rhythm.silence import CONFIDENT, DETECTION_LAG_S, Beatless
from qtvlive.engine.rhythm.standstill import Standstill
from qtvlive.engine.rhythm.ventricles import WAVEFORM_LAG_S, Ventricles
from qtvlive.engine.timing import HOP_S, RATE_HZ

VOUCHED_BEATS, VOUCHED_S, UNSEEN_VF_S = 4, 1.5, 4.0


class Stopwatch(Record):
    """Times count from the engine's first sample."""

    is_lost: bool  # the signal
    returned_s: float  # when it last came back
    began_s: float  # the last confident beat, or the end of VF or of a loss of signal if that came later
    in_asystole: bool
    asystole_s: float  # the longest standstill that has ended under that alarm
    flat_s: float  # how long the newest was when a lead was last seen flat
    in_pause: bool
    pause_s: float


@hop_kernel
def time_standstill(
    watch: Stopwatch,
    contact: Contact,
    silence: Beatless,
    history: RecentBeats,
    ventricles: Ventricles,
    standstill: Standstill,
    ventricular: float,
    hops_done: int,
) -> None:
    now_s = hops_done * HOP_S
    watch.asystole_s, watch.pause_s = watch.asystole_s * watch.in_asystole, watch.pause_s * watch.in_pause
    has_ended = watch.in_asystole and not (standstill.asystole or ventricles.vf) and history.count > 0
    watch.in_asystole, watch.in_pause = standstill.asystole, standstill.pause
    for number in range(history.count - max(silence.new_beats, int(has_ended)), history.count):
        beat = beat_number(history, number)
        if beat.confidence > CONFIDENT or has_ended:  # doubtful beats end one too, if none was known before
            _interrupt(watch, _first_stir_s(history, number, watch.began_s), beat.peak / RATE_HZ)
    if ventricles.vf and ventricular > 0.5:
        _interrupt(watch, now_s - ventricles.fibrillating_s - WAVEFORM_LAG_S, now_s - WAVEFORM_LAG_S)
        if 0 < watch.flat_s < watch.asystole_s < watch.flat_s + UNSEEN_VF_S:
            watch.asystole_s = watch.flat_s  # the first waves of a VF are no beats, and no standstill either
    if standstill.asystole and silence.quiet:
        watch.flat_s = now_s - QUIET_LAG_HOPS * HOP_S - watch.began_s
    if watch.is_lost:
        _interrupt(watch, now_s - contact.unseen_s - DETECTION_LAG_S if contact.unseen_s else 0.0, now_s - HOP_S)
    if watch.is_lost and contact.sighted:
        watch.returned_s = watch.began_s
    watch.is_lost = contact.unseen_s >= LEAD_OFF_S


@kernel
def _first_stir_s(history: RecentBeats, number: int, since_s: float) -> float:
    """A confident beat vouches for the doubtful ones that lead up to it."""
    first = number
    while number - first < VOUCHED_BEATS and beat_number(history, first).interval_s < VOUCHED_S:
        first -= 1
    return max(beat_number(history, first).peak / RATE_HZ, since_s)


@kernel
def _interrupt(watch: Stopwatch, from_s: float, until_s: float) -> None:
    """One standstill ends at the first time, and the next can begin at the second."""
    length_s, watch.began_s = from_s - watch.began_s, max(watch.began_s, until_s)
    watch.asystole_s, watch.pause_s = max(watch.asystole_s, length_s), max(watch.pause_s, length_s)
