"""The silence stage: for how long there has been signal but no confident beat, and whether some lead is quiet."""

from collections.abc import Sequence

from qtvlive.engine.beats.history import RecentBeats, beat_number, has_had_beats
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.beats.stillness import is_loose, is_quiet, was_swamped
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import HOP_S, HOP_SAMPLES, RATE_HZ

CONFIDENT = 0.85  # the detector's confidence in a real beat is nearly always higher, and in noise seldom
DETECTION_LAG_S = 0.42  # a beat is known this long after it
BEATING_S = 1.0  # shorter than any pause that a limit can ask for
STALE_RATE_S = 3.0  # one interval at 20 bpm


class Beatless(Record):
    beats_seen: int
    new_beats: int  # in this hop
    since_beat_s: float
    unbroken_s: float  # the part of that since the last gap
    last_s: float  # the silence that the newest confident beat ended
    quiet: bool  # some lead is, with nothing to say that it has lost an electrode
    swamped: bool  # each such lead was lately
    loose: bool  # some lead is quiet, and seems to have lost one
    beat_age_s: float  # of the newest beat of any kind, gaps included


@hop_kernel
def time_silence(
    silence: Beatless,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    hops_done: int,
    sighted: bool,
) -> None:
    silence.since_beat_s += HOP_S * sighted
    silence.unbroken_s += HOP_S
    found = history.count + history.retracted
    silence.new_beats, silence.beats_seen = found - silence.beats_seen, found
    silence.quiet, silence.swamped, silence.loose = False, True, False
    for number in range(history.count - max(silence.new_beats, 1), history.count):
        beat = beat_number(history, number)
        age_s = silence.beat_age_s = (hops_done * HOP_SAMPLES - beat.peak) / RATE_HZ
        if silence.new_beats and beat.confidence > CONFIDENT:
            silence.last_s, silence.since_beat_s, silence.unbroken_s = silence.since_beat_s - age_s, age_s, age_s
    if not sighted:
        silence.unbroken_s = 0.0
    elif silent_s(silence) > BEATING_S:
        for index in range(len(signals)):
            quality, signal = qualities[index], signals[index]
            if not is_quiet(quality, signal, hops_done, has_had_beats(history)):
                continue
            if is_loose(quality, signal, hops_done):
                silence.loose = True
            else:
                silence.quiet, silence.swamped = True, silence.swamped and was_swamped(quality, signal, hops_done)


@kernel
def silent_s(silence: Beatless) -> float:
    """For how long it is known that there has been no beat."""
    return silence.since_beat_s - DETECTION_LAG_S
