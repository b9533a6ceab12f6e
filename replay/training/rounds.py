"""The training loop. Every model is fitted once on all patients, and once without each fold of them.

The rhythm model is given the answers of a wave model that has not seen the patient, as it will be in use.
"""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from qtvlive.engine.models.contract import Model, Models
from qtvlive.engine.rhythm.wave_view import WAVE_CONTRACT
from qtvlive.engine.signal.spikes import SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT
from replay.training.altering import altered, pure_noise, with_moved_electrodes
from replay.training.cases import STRIPS, Case, simulated_case, with_its_run
from replay.training.drawn import drawn_case
from replay.training.examples import Examples, examples_of
from replay.training.fitting import first_models, fit, thinned
from replay.training.patients import FOLDS, fold_of
from replay.training.spikes import Kinks, fit_spike_models, kinks_of
from replay.training.waves import Windows, fit_wave_model, windows_of

ROUNDS_BEFORE, ROUNDS_AFTER = (0.1, 0.2), (0.3, 1.5)  # the wave model is fitted between; each scales the copies
RECORDED_WEIGHT = 4.0  # of a recording as it is, against the many altered copies
MADE_UP_CASES, MADE_UP_WAVE_CASES, DRAWN_S, TWELVE_LEADS = 400, 600, 60.0, 12
# The first seconds, when no shape is known, would otherwise be too rare to learn.
STARTS, VT_STARTS, START_S = 6, 3, 6.0


class Copies(NamedTuple):
    """How many altered ones each record of a database gives to each kind of model."""

    classifiers: float
    wave: int
    spikes: int = 0  # none where pacemakers may be unlabelled


COPIES = {
    "mitdb": Copies(24, 44, 100),
    "svdb": Copies(10, 20, 60),
    "qtdb": Copies(8, 10),
    "vfdb": Copies(16, 90),
    "cudb": Copies(12, 70),
    "challenge-2014": Copies(3, 12),
    "challenge-2015": Copies(1, 4),
    "cardially": Copies(1, 6, 8),
    "challenge-2017": Copies(0.3, 3, 4),
    "ecg-arrhythmia": Copies(1, 8, 14),
    "ludb": Copies(1, 8, 50),
}
ALL = None  # in place of a fold: no patient is left out
SPLITS = (ALL, *range(FOLDS))
SPIKES = (SPIKE_CONTRACT, SPIKE_SHAPE_CONTRACT)

T = TypeVar("T")
Pool = list[tuple[int | None, str, Examples]]  # fold, question, examples
_job: Callable[[int], Any]


def in_parallel(job: Callable[[int], T], count: int) -> list[T]:
    """In forked processes, which share the recordings and the compiled kernels."""
    global _job
    _job = job
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool() as pool:
        return pool.map(_do, range(count), 1)


def _do(number: int) -> Any:
    return _job(number)


def train(
    cases: Sequence[Case], say: Callable[[str], object], kept: Mapping[int | None, Models] | None = None
) -> dict[int | None, Models]:
    """By the fold that they have not seen. With `kept`, the spike and wave models are those."""
    say("The spike models")
    own = (
        {split: [each.by_name[c.name] for c in SPIKES] for split, each in kept.items()} if kept else spike_models(cases)
    )
    models, shares = first_models(own[ALL]), ROUNDS_BEFORE + ROUNDS_AFTER
    for seed, share in enumerate(shares):
        if seed == len(ROUNDS_BEFORE):
            say("The wave model")
            cases, so_far = [with_its_run(case, models) for case in cases], {x: models.replaced(*own[x]) for x in own}
            waves = (
                {x: each.by_name[WAVE_CONTRACT.name] for x, each in kept.items()}
                if kept
                else wave_models(cases, so_far)
            )
            own = {split: [*own[split], waves[split]] for split in SPLITS}
        say(f"Round {seed + 1} of {len(shares)}")
        pool = gather(cases, {split: models.replaced(*own[split]) for split in SPLITS}, seed, share)
        models = models.replaced(*fit_without(pool)) if seed < len(shares) - 1 else models
    fitted = in_parallel(lambda number: fit_without(pool, SPLITS[number]), len(SPLITS))
    return {split: models.replaced(*own[split], *more) for split, more in zip(SPLITS, fitted, strict=True)}


def _donors(cases: Sequence[Case]) -> list[list[Case]]:
    """For each fold."""
    labelled = [case for case in cases if case.beats_s is not None or (case.ventricular and not _is_strip(case))]
    return [[case for case in labelled if fold_of(case.name) == fold] for fold in range(FOLDS)]


def _is_strip(case: Case) -> bool:
    return case.database in STRIPS


def _made_up(number: int, random: Generator) -> tuple[Case, ...]:
    drawn = drawn_case(random)
    drawn = altered(drawn, [drawn], random) if number % 2 else drawn.retimed(0, DRAWN_S, 1.0)
    simulated = simulated_case(1 + number % 3 if number % 4 else TWELVE_LEADS, random)
    if simulated.samples.shape[1] == TWELVE_LEADS:
        simulated = with_moved_electrodes(simulated, random).one_lead(random)
    return simulated, pure_noise(random), drawn


def spike_models(cases: Sequence[Case]) -> dict[int | None, list[Model]]:
    def kinks(number: int) -> list[tuple[int, Kinks]]:
        random = np.random.default_rng([98, number])
        if number >= len(cases):
            copies = [(-1, case) for case in _made_up(number, random) for _ in range(3)]
        else:
            copies = [(fold_of(cases[number].name), cases[number])] * COPIES[cases[number].database].spikes
        return [(fold, kinks_of(case, random)) for fold, case in copies if "/" not in case.symbols]

    kinks(len(cases))  # so that it is compiled once
    parts = [part for parts in in_parallel(kinks, len(cases) + MADE_UP_WAVE_CASES) for part in parts]
    kept = [[part for fold, part in parts if fold != split] for split in SPLITS]
    return dict(zip(SPLITS, in_parallel(lambda number: fit_spike_models(kept[number]), len(SPLITS)), strict=True))


def wave_models(cases: Sequence[Case], models: Mapping[int | None, Models]) -> dict[int | None, Model]:
    def windows(number: int) -> list[tuple[int, Windows]]:
        random = np.random.default_rng([99, number])
        if number >= len(cases):
            return [(-1, windows_of(case.one_lead(random), models[ALL], random)) for case in _made_up(number, random)]
        case, fold = cases[number], fold_of(cases[number].name)
        count = COPIES[case.database].wave * (2 if case.verdict and case.ventricular else 1)
        copies = (altered(case, donors[fold], random, one_lead=True) for _ in range(count))
        return [(fold, windows_of(copy, models[fold], random)) for copy in copies]

    donors = _donors(cases)
    windows(len(cases))  # so that it is compiled once
    parts = [part for parts in in_parallel(windows, len(cases) + MADE_UP_WAVE_CASES) for part in parts]
    folds = np.repeat([fold for fold, _ in parts], [len(part.inputs) for _, part in parts])
    pooled = Windows(*map(np.concatenate, zip(*(part for _, part in parts), strict=True)))
    del parts
    fitted = in_parallel(lambda number: fit_wave_model(pooled, np.flatnonzero(folds != SPLITS[number])), len(SPLITS))
    return dict(zip(SPLITS, fitted, strict=True))


def gather(cases: Sequence[Case], models: Mapping[int | None, Models], seed: int, share: float) -> Pool:
    """`share` scales the number of altered and made-up cases."""
    donors = _donors(cases)

    def examples(number: int) -> Pool:
        random = np.random.default_rng([seed, number])
        fold = fold_of(cases[number].name) if number < len(cases) else ALL
        if fold is ALL:
            recorded, copies = [], [copy for case in _made_up(number, random) for copy in _with_starts(case, random)]
        else:
            count = int(share * COPIES[cases[number].database].classifiers + random.random())
            recorded = _as_recorded(cases[number], share >= 1)
            copies = [
                copy
                for _ in range(count)
                for copy in _with_starts(altered(cases[number], donors[fold], random), random)
            ]
        return [
            (
                fold,
                question,
                thinned(question, _weighed(part, copy in recorded), models[ALL], random),
            )
            for copy in recorded + copies
            for question, part in examples_of(copy, models[fold])
        ]

    examples(len(cases))  # so that the engine is loaded once
    return [part for parts in in_parallel(examples, len(cases) + round(share * MADE_UP_CASES)) for part in parts]


def _as_recorded(case: Case, each_lead: bool) -> list[Case]:
    """Many patients have one lead. The ICU's labels, though, may rest on either of two."""
    leads = case.samples.shape[1] * (each_lead and case.samples.shape[1] == 2 and case.verdict is None)
    return [case, *(replace(case, samples=case.samples[:, [lead]]) for lead in range(leads))]


def _weighed(examples: Examples, recorded: bool) -> Examples:
    return examples._replace(weight=examples.weight * (RECORDED_WEIGHT if recorded else 1.0))


def _with_starts(case: Case, random: Generator) -> Iterator[Case]:
    yield case
    for start_s in random.uniform(
        0, case.length_s - START_S, STARTS * (case.beats_s is not None or bool(case.ventricular))
    ):
        yield case.retimed(start_s, START_S, 1.0)
    for start_s, end_s in case.ventricular * (VT_STARTS if not _is_strip(case) else 0):
        if max(start_s, 0) + 2 * START_S < min(end_s, case.length_s):
            yield case.retimed(
                random.uniform(max(start_s, 0), min(end_s, case.length_s) - 2 * START_S), 2 * START_S, 1.0
            )


def fit_without(pool: Pool, left_out: int | None = ALL) -> list[Model]:
    examples = defaultdict(list)
    for fold, question, part in pool:
        if fold is ALL or fold != left_out:
            examples[question].append(part)
    return fit(examples)
