"""The pulse stage: whether the pulses go on as they were, or have failed.

A wave has a say once its pulses have followed the patient's own beats one for one, or have kept time while the ECG has
never shown any. It loses that say when they stop, so that chest compressions never speak for the heart.
"""

from collections.abc import Sequence

from qtvlive.engine.beats.history import RecentBeats, beat_number, has_had_beats
from qtvlive.engine.beats.quality import SOMEWHAT_ALIKE
from qtvlive.engine.beats.templates import CLEAR_CONFIDENCE
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.pulses.finding import FOOT_TICKS, PULSE_LAG_TICKS, SHAPE_TICKS, PulseWave, pulse_before
from qtvlive.engine.records import Record, several
from qtvlive.engine.timing import TICK_S, TICK_SAMPLES, ticks
from qtvlive.engine.vectors import blend, highest, log_ratio, lowest, span

PRESSURE, PLETH = range(2)
SILENT, FAILED, BEATING, UNCHANGED = range(4)  # what a wave says, if anything
PULSES_TO_LEARN, USUAL_PULSES, JUDGED_PULSES = 8, 12, 5
CLEAN_LIKENESS = 0.85
SLOWEST_PULSE_S = 1.5  # without beats to go by, as a slower wave may be the breathing
LATEST_PULSE_S, SAME_INTERVAL_S = 1.5, 0.06
SAME_PULSE_RATE, SAME_PULSE_SIZE, LOWEST_LEVEL = 0.2, 0.5, 0.75  # two log ratios, and a share of the usual pressure
MISSED_PULSE, LONGEST_WAIT_S = 1.6, 2.6  # usual intervals; the second is shorter than a pause
WEAK_PULSE, FAILING_TICKS = 0.4, ticks(2000)  # a share of the usual size
LOST_PULSE_S, STALE_FAILURE_S = 4.0, 20.0  # after the second, a still wave may as well be a probe that is off


class UsualPulse(Record):
    judged: int  # the count of the wave's pulses that have been seen here
    learned: int  # pulses, since they last stopped
    had_say: bool  # ever
    failing: bool  # it had a say when its pulses stopped
    interval_s: float
    level: float
    clean_tick: int  # of the last pulse with the usual shape and size
    says: int


class Pulses(Record):
    waves: Sequence[PulseWave] = several(PulseWave, 2)
    usual: Sequence[UsualPulse] = several(UsualPulse, 2)
    says: int  # the most that either does
    witness: int  # which that is


@hop_kernel
def judge_pulses(pulses: Pulses, history: RecentBeats, may_learn: bool) -> None:
    pulses.says = SILENT
    for index in range(len(pulses.waves)):
        if pulses.waves[index].seen:
            usual = pulses.usual[index]
            _follow_wave(usual, pulses.waves[index], history, index == PRESSURE, may_learn)
            pulses.says, pulses.witness = (
                (usual.says, index) if usual.says > pulses.says else (pulses.says, pulses.witness)
            )


@kernel
def _follow_wave(usual: UsualPulse, wave: PulseWave, history: RecentBeats, is_pressure: bool, may_learn: bool) -> None:
    if usual.judged < wave.count:
        usual.judged = wave.count
        if may_learn and (
            _follows_own_beat(wave, history) or (not (usual.had_say or has_had_beats(history)) and _keeps_time(wave))
        ):
            _learn(usual, wave)
        if _is_clean(usual, wave, 1, is_pressure):
            usual.clean_tick = pulse_before(wave, 1).tick
    since_s = (wave.tick - PULSE_LAG_TICKS - usual.clean_tick) * TICK_S
    has_say = usual.learned >= PULSES_TO_LEARN
    usual.had_say, usual.failing = usual.had_say or has_say, (usual.failing or has_say) and since_s < STALE_FAILURE_S
    usual.learned *= since_s < LOST_PULSE_S or not has_say
    usual.says = FAILED if usual.failing and _has_failed(usual, wave, since_s, is_pressure) else SILENT
    if usual.learned >= PULSES_TO_LEARN and since_s < min(LONGEST_WAIT_S, 2 * MISSED_PULSE * usual.interval_s):
        usual.says = max(usual.says, _steadiness(usual, wave, since_s, is_pressure))


@kernel
def _follows_own_beat(wave: PulseWave, history: RecentBeats) -> bool:
    """By their intervals, since monitors delay the pleth by anything up to a second or more."""
    pulse, follows = pulse_before(wave, 1), False
    for back in range(1, 5):
        beat = beat_number(history, history.count - back)
        own = beat.confidence > CLEAR_CONFIDENCE and beat.like_dominant > SOMEWHAT_ALIKE and beat.seen
        recent = abs(pulse.tick - beat.position / TICK_SAMPLES) * TICK_S < LATEST_PULSE_S
        follows = follows or (own and recent and abs(beat.interval_s - pulse.interval_s) < SAME_INTERVAL_S)
    return follows


@kernel
def _keeps_time(wave: PulseWave) -> bool:
    interval_s = pulse_before(wave, 1).interval_s
    return (
        interval_s < SLOWEST_PULSE_S and abs(log_ratio(interval_s, pulse_before(wave, 2).interval_s)) < SAME_PULSE_RATE
    )


@kernel
def _learn(usual: UsualPulse, wave: PulseWave) -> None:
    pulse = pulse_before(wave, 1)
    usual.learned = usual.learned + 1 if pulse.likeness > CLEAN_LIKENESS or usual.learned >= PULSES_TO_LEARN else 1
    step = 1 / min(usual.learned, USUAL_PULSES)
    usual.interval_s += step * (pulse.interval_s - usual.interval_s)
    usual.level += step * (pulse.level - usual.level)
    wave.usual_size += step * (pulse.height - wave.usual_size)
    blend(wave.usual_shape, span(wave.rises, pulse.tick - FOOT_TICKS, SHAPE_TICKS), step)


@kernel
def _is_clean(usual: UsualPulse, wave: PulseWave, back: int, is_pressure: bool) -> bool:
    """A balloon pump makes pulses in a standstill too, but does not keep the pressure up."""
    pulse = pulse_before(wave, back)
    kept_up = not is_pressure or pulse.level > LOWEST_LEVEL * usual.level
    sized = abs(log_ratio(pulse.height, wave.usual_size)) < SAME_PULSE_SIZE
    return pulse.likeness > CLEAN_LIKENESS and sized and kept_up


@kernel
def _steadiness(usual: UsualPulse, wave: PulseWave, since_s: float, is_pressure: bool) -> int:
    """UNCHANGED if each of the last pulses was clean and on time, and BEATING if most were."""
    clean, total_s, longest_s = 0, 0.0, since_s
    for back in range(1, JUDGED_PULSES + 1):
        pulse = pulse_before(wave, back)
        clean += _is_clean(usual, wave, back, is_pressure)
        total_s, longest_s = total_s + pulse.interval_s, max(longest_s, pulse.interval_s)
    change = abs(log_ratio(total_s / JUDGED_PULSES, usual.interval_s))
    if pulse_before(wave, 1).is_repeat or wave.whole_ticks * TICK_S < since_s or longest_s > LONGEST_WAIT_S:
        return SILENT
    if clean == JUDGED_PULSES and change < SAME_PULSE_RATE and longest_s < MISSED_PULSE * usual.interval_s:
        return UNCHANGED
    return BEATING if 2 * clean > JUDGED_PULSES and change < 2 * SAME_PULSE_RATE else SILENT


@kernel
def _has_failed(usual: UsualPulse, wave: PulseWave, since_s: float, is_pressure: bool) -> bool:
    """It has gone nearly still. A line that is open to the air or flushed, or a constant, says nothing of the heart."""
    if since_s < MISSED_PULSE * usual.interval_s or wave.whole_ticks <= FAILING_TICKS:
        return False
    recent = span(wave.means, wave.tick - FAILING_TICKS, FAILING_TICKS)
    low, high = lowest(recent), highest(recent)
    steepest = highest(span(wave.rises, wave.tick - FAILING_TICKS, FAILING_TICKS - PULSE_LAG_TICKS // 4))
    in_artery = not is_pressure or (low > 0.1 * usual.level and high < usual.level)
    return steepest < WEAK_PULSE * highest(wave.usual_shape) and high > low and in_artery
