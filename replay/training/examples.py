"""Runs the engine over a case, and labels the inputs that its classifiers were given.

Those inputs depend on the classifiers' earlier decisions, which is why training goes round several times.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.signal import correlate, detrend, find_peaks

from qtvlive.config import Config
from qtvlive.engine.beats.qrs_features import TYPICAL_RR_S, QrsFeatures
from qtvlive.engine.facade import Engine
from qtvlive.engine.indices.log import BeatLog
from qtvlive.engine.models.contract import Models
from qtvlive.engine.rhythm.waveform_features import WINDOW_TICKS, RhythmFeatures
from qtvlive.engine.timing import TICK_S
from qtvlive.research.scoring.beats import match_beats
from qtvlive.spans import Span, inside
from replay.training.cases import Case, to_nearest_s
from replay.validation.signals import Array

WINDOW_S = WINDOW_TICKS * TICK_S
LOG_PER_S = 1500  # values: more than any model is given
MANY_PER_S, IN_VT_WEIGHT = 0.05, 2.0
NEAR_S, FAR_S = 0.11, 0.15
ALARM_SPAN_S = 14.0  # an ICU alarm's cause lies within this time before it


class Examples(NamedTuple):
    inputs: Array
    truth: Array
    weight: Array


def examples_of(case: Case, models: Models) -> Iterator[tuple[str, Examples]]:
    """For each question that a network answers. An example that cannot be labelled has no weight."""
    calls = _calls(case, models)
    if case.beats_s is not None:
        yield "beat", _is_beat(case, case.beats_s, *calls["qrs"])
    else:
        yield "beat", _is_beat_of_tachycardia(case, *calls["qrs"])
    yield from _labels(case, *calls["label"])
    if case.rhythm_known:
        yield from _rhythm(case, *calls["rhythm"])
    else:  # separate complexes, however fast
        inputs, times = calls["rhythm"]
        yield "fibrillating", Examples(inputs, np.zeros(len(times), bool), np.ones(len(times)))


def _calls(case: Case, models: Models) -> dict[str, tuple[Array, Array]]:
    rails_mv = np.tile([-np.inf, np.inf], (case.samples.shape[1], 1))
    engine = Engine(case.fs, rails_mv, Config(), models=models, log_size=round(LOG_PER_S * (case.length_s + 1)))
    beats, rest = BeatLog(case.length_s), np.ascontiguousarray(case.samples, np.float64)
    while len(rest):
        rest = rest[engine.advance(rest, beats) :]
    return engine.logged()


def _is_beat(case: Case, beats_s: Array, inputs: Array, times: Array) -> Examples:
    distance = to_nearest_s(times, beats_s)
    nearest = np.isin(np.arange(len(times)), match_beats(beats_s, times)) & (distance < NEAR_S)
    known = (nearest | (distance > NEAR_S)) & ~inside(times, case.fibrillation + case.doubtful, 1, 1)
    known &= (nearest & ~inside(times, case.hidden)) | (distance > FAR_S)
    known &= (times > case.labelled_from_s) & ~(inside(times, case.noisy) & case.name.startswith("challenge-2014"))
    weight = known * np.where(nearest & inside(times, case.ventricular), IN_VT_WEIGHT, 1.0)
    return Examples(inputs, nearest, weight * (0.3 if "?" in case.symbols[:5] else 1.0))


def _is_beat_of_tachycardia(case: Case, inputs: Array, times: Array) -> Examples:
    """Model-labelled, as nobody labelled these beats: in a regular VT, one is due a cycle after the last."""
    since_s, cycle_s = (
        TYPICAL_RR_S * np.exp(inputs[:, QrsFeatures.names.index("since_last")]),
        np.full(len(times), np.nan),
    )
    for start, end in case.ventricular:
        for part_s in np.arange(max(start, 0), min(end, start + 60, case.length_s) - 2, 2):
            cycle_s[(times > part_s) & (times <= part_s + 2)] = _cycle_s(case, part_s, part_s + 2)
    due, early = since_s > 0.85 * cycle_s, since_s < 0.65 * cycle_s
    return Examples(inputs, due, 0.3 * (due | early) * ~inside(times, case.compressions))


def _cycle_s(case: Case, start_s: float, end_s: float) -> float:
    """The shortest period at which the leads repeat themselves well, or NaN."""
    waves = detrend(np.nan_to_num(case.samples[round(start_s * case.fs) : round(end_s * case.fs)]), axis=0)
    likeness = sum(correlate(wave, wave)[len(wave) - 1 :] for wave in waves.T)
    lags = find_peaks(likeness[: round(0.6 * case.fs)], height=0.6 * likeness[0], prominence=0.5 * likeness[0])[0]
    return lags[0] / case.fs if len(lags) and lags[0] > 0.21 * case.fs else np.nan


def _labels(case: Case, inputs: Array, times: Array) -> Iterator[tuple[str, Examples]]:
    in_run = inside(times, case.ventricular, -0.3, -0.3)
    if case.beats_s is None or not len(case.beats_s):
        yield "pvc", Examples(inputs, in_run, 0.1 * in_run + case.no_pvcs)
        return
    partner = match_beats(times, case.beats_s)
    symbols = np.where(partner >= 0, case.symbols[partner], "-")  # what is no beat is no PVC
    known = ~np.isin(symbols, list("Ff?Q")) & ~inside(times, case.fibrillation + case.doubtful + case.hidden, 1, 1)
    known &= times > case.labelled_from_s
    known &= "?" not in case.symbols[:5]
    pvc, pac = np.isin(symbols, list("VEr")), np.isin(symbols, list("AaJS"))
    weight = 1.0 * known
    for kind in (pvc, pac):  # one patient's beats are much alike, and must not drown another's
        weight[kind] *= min(MANY_PER_S * case.length_s / max(kind.sum(), 1), 1.0) ** 0.5
    yield "pvc", Examples(inputs, pvc, weight)
    yield "pac", Examples(inputs, pac, weight * np.where(pvc, 0.1, 1))


def _share(times: Array, spans: list[Span]) -> Array:
    """Of the window that ends at each time."""
    share = np.zeros(len(times))
    for start, end in spans:
        share += (np.minimum(times, end) - np.maximum(times - WINDOW_S, start)).clip(0) / WINDOW_S
    return share


def _rhythm(case: Case, inputs: Array, times: Array) -> Iterator[tuple[str, Examples]]:
    share, fibrillation = _share(times, case.ventricular), _share(times, case.fibrillation)
    full, in_run = share > 0.75, inputs[:, RhythmFeatures.names.index("run.length")] > 0
    trust = (1.0 if case.all_runs_labelled else 0.2) * np.where(_share(times, case.doubtful) > 0, 0.1, 1.0)
    genuine = share > 0.1
    if case.beats_s is not None:
        pvcs_s = case.beats_s[np.isin(case.symbols, list("VEF"))]
        genuine |= pvcs_s.searchsorted(times) - pvcs_s.searchsorted(times - WINDOW_S - 1) >= 3
    run_trust = np.where(genuine, 1.0, trust * (trust == 1))
    if case.verdict:
        cause = (times > case.alarm_s - ALARM_SPAN_S) & (times < case.alarm_s + 3)
        claimed = case.verdict.alarm.startswith("Ventricular")
        real = claimed and case.verdict.true
        genuine = cause & real
        trust = np.where(cause, 1.0 + 2 * claimed, 0.15) * (not real)
        run_trust = np.where(cause, 6.0, 0.5 * (not real)) * (case.verdict.alarm != "Ventricular_Flutter_Fib" or real)
    weight = np.where(full, 1.0, trust * (share < 0.5))
    for start, end in case.ventricular:  # a long episode must not drown the others
        weight[full & (times > start + 20) & (times <= end + WINDOW_S)] = min(1.0, 60 / (end - start))
    yield "ventricular", Examples(inputs, full, weight)
    beatless = inputs[::8].copy()  # the answer must hold when no beat is found
    beatless[:, [name.startswith(("beats.", "run.")) or "like_dominant" in name for name in RhythmFeatures.names]] = 0
    yield "ventricular", Examples(beatless, full[::8], weight[::8])
    pushed = (_share(times, case.compressions) > 0.75) & (share == 0)
    yield "fibrillating", Examples(inputs, fibrillation > 0.5, weight * full + 0.2 * pushed)
    yield "genuine", Examples(inputs, genuine, run_trust * in_run * np.where(full, 0.1 * weight, 1.0))
