"""The standstill stage, which answers for every stretch without confident beats.

It is a `pause` or `asystole` if a lead is quiet, `lead_off` if that lead has lost an electrode, and otherwise `noise`.
"""

import math

from qtvlive.engine.beats.history import RecentBeats, beat_number, has_had_beats
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.contact import Contact, switched
from qtvlive.engine.rhythm.resuscitation import Resuscitation
from qtvlive.engine.rhythm.silence import BEATING_S, CONFIDENT, DETECTION_LAG_S, STALE_RATE_S, Beatless, silent_s
from qtvlive.engine.rhythm.ventricles import Ventricles
from qtvlive.engine.rhythm.waveform import Waveform
from qtvlive.engine.timing import HOP_S
from qtvlive.engine.vectors import clip

STILL_S, UNKNOWN_STILL_S = 0.7, 2.5  # how long a lead must stay quiet, with and without beats to compare with
MUCH_DOUBT, LITTLE_DOUBT = 0.55, 0.35  # tuned; apart, so that `noise` does not flicker
DOUBT_BEATS, DOUBT_S = 6, 2.0  # how fast doubt follows the beats, or their absence
DOUBTED_S = 10.0
NOISY_S, CALM_S = 2.0, 2.0  # a twitch is no alarm
RATELESS_S = 12.0  # two intervals at the slowest rate that is shown
SEEN_QUIET_S = 2.0  # a lead has been flat for about this long when it is first called quiet, or the T wave has ended
UNFIT_S, LINK_GAP_S = 4.0, 2.0  # one gap leaves the leads unfit for under half the first; the second raises `no_data`
READABLE = -1.0  # log odds
FAINT_VF = 0.1  # a probability; low, since asystole and VF are treated differently


class StandstillLimits(Record):
    asystole_s: float
    pause_s: float


class Standstill(Record):
    limits: StandstillLimits
    quiet_s: float
    loose_s: float
    unfit_s: float
    doubt: float  # share of recent detections that look like no beat
    doubted_s: float  # left, in which a rate may rest on beats that noise made or hid
    rateless_s: float
    noisy_s: float
    calm_s: float
    asystole: bool
    pause: bool
    electrode_lost: bool
    noise: bool


@hop_kernel
def judge_standstill(
    standstill: Standstill,
    contact: Contact,
    silence: Beatless,
    history: RecentBeats,
    ventricles: Ventricles,
    waveform: Waveform,
    resuscitation: Resuscitation,
    pulseless: bool,
) -> None:
    ventricular = waveform.ventricular
    for number in range(history.count - silence.new_beats, history.count):
        unlikely = min((1 - beat_number(history, number).confidence) / (1 - CONFIDENT), 1.0)
        standstill.doubt += (unlikely - standstill.doubt) / DOUBT_BEATS
    if silence.new_beats and not math.isnan(history.recent_bpm):
        standstill.rateless_s = 0.0
    if contact.unseen_s < LINK_GAP_S and not contact.lead_off:
        standstill.unfit_s = clip(standstill.unfit_s + (HOP_S if waveform.unfit else -HOP_S), 0.0, UNFIT_S)
    standstill.noise = (standstill.noise or standstill.unfit_s == UNFIT_S) and not contact.lead_off
    if not contact.sighted:
        standstill.asystole = standstill.asystole and not (contact.no_heart and history.count == 0)
        return
    # Fibrillation in one lead must not be called asystole because another is flat.
    stirs = ventricular > 0.5 or (ventricles.ventricular_s > 0 and ventricular > FAINT_VF)
    # Nor must a QRS that is small from the start.
    stirs = stirs or (not has_had_beats(history) and waveform.features.calm.unreadable < READABLE)
    standstill.quiet_s = standstill.quiet_s + HOP_S if silence.quiet and not stirs else 0.0
    standstill.loose_s = standstill.loose_s + HOP_S if silence.loose and not stirs else 0.0
    fibrillating = ventricles.vf and ventricular > 0.5
    _judge_absence(
        standstill, silence, history, fibrillating, resuscitation, pulseless and not (stirs or ventricles.vf)
    )
    if silent_s(silence) >= STALE_RATE_S:
        standstill.doubt += (1.0 * (not silence.quiet) - standstill.doubt) * HOP_S / DOUBT_S
    doubted = standstill.doubt > LITTLE_DOUBT or standstill.electrode_lost or waveform.features.noisy > 0.5
    standstill.doubted_s = DOUBTED_S if doubted else standstill.doubted_s - HOP_S
    lethal = ventricles.vf or ventricles.vt or standstill.asystole
    _judge_noise(standstill, lethal or contact.lead_off or standstill.electrode_lost)


@hop_kernel
def _judge_absence(
    standstill: Standstill,
    silence: Beatless,
    history: RecentBeats,
    fibrillating: bool,
    resuscitation: Resuscitation,
    pulseless: bool,
) -> None:
    """Where the pulse has failed too, no lead need be flat."""
    limits, beating, known = standstill.limits, silent_s(silence) <= BEATING_S, has_had_beats(history)
    long, still_s = silent_s(silence) >= limits.asystole_s, STILL_S if known else UNKNOWN_STILL_S
    flat = long and standstill.quiet_s >= still_s
    stopped = flat and not (silence.swamped and standstill.quiet_s < limits.asystole_s - SEEN_QUIET_S)
    stopped = stopped or (long and pulseless)
    only_noise = not (known or resuscitation.compressions) and standstill.doubt > MUCH_DOUBT and standstill.quiet_s == 0
    resumed = beating and silence.last_s < limits.asystole_s
    standstill.asystole = switched(
        standstill.asystole, stopped, (resumed and resuscitation.is_heart) or fibrillating or only_noise
    )
    lost = (flat or (long and known and standstill.loose_s >= STILL_S)) and not standstill.asystole
    standstill.electrode_lost = switched(
        standstill.electrode_lost, lost, resumed or fibrillating or standstill.asystole
    )
    paused = silence.unbroken_s - DETECTION_LAG_S >= limits.pause_s and (history.clear_beats > 0 or known)
    standstill.pause = switched(standstill.pause, standstill.quiet_s > 0 and paused, beating or fibrillating)


@kernel
def _judge_noise(standstill: Standstill, explained: bool) -> None:
    standstill.rateless_s = 0.0 if explained else standstill.rateless_s + HOP_S
    broken = standstill.rateless_s > RATELESS_S  # as when a gap lies between every two beats
    noisy = (standstill.doubt > MUCH_DOUBT or broken) and not explained
    calm = ((standstill.doubt < LITTLE_DOUBT and not broken) or explained) and standstill.unfit_s < UNFIT_S / 2
    standstill.noisy_s = standstill.noisy_s + HOP_S if noisy else 0.0
    standstill.calm_s = standstill.calm_s + HOP_S if calm else 0.0
    standstill.noise = switched(standstill.noise, standstill.noisy_s >= NOISY_S, standstill.calm_s >= CALM_S)
