"""The training loop. Every model is fitted once on all patients, and once without each fold of them.

The rhythm model is given the answers of a wave model that has not seen the patient, as it will be in use.
"""

import multiprocessing
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

from qtvlive.engine.models.contract import Model, Models
from replay.training.altering import altered, pure_noise
from replay.training.cases import Case, simulated_case, with_its_run
from replay.training.drawn import drawn_case
from replay.training.examples import Examples, examples_of
from replay.training.fitting import first_models, fit, thinned
from replay.training.patients import FOLDS, fold_of
from replay.training.waves import Windows, fit_wave_model, windows_of

ROUNDS_BEFORE, ROUNDS_AFTER = (0.1, 0.2), (0.3, 1.3)  # the wave model is fitted between; each scales the copies
RECORDED_WEIGHT = 3.0  # of a recording as it is, against the many altered copies
MADE_UP_CASES, MADE_UP_WAVE_CASES, DRAWN_S = 250, 600, 60.0
STARTS, START_S = 6, 6.0  # the first seconds, when no shape is known, would otherwise be too rare to learn
# Altered copies of each record, for the classifiers and for the wave model.
COPIES = {
    "mitdb": 24,
    "ahadb": 24,
    "svdb": 10,
    "qtdb": 8,
    "vfdb": 16,
    "cudb": 12,
    "challenge-2014": 3,
    "challenge-2015": 1,
}
WAVE_COPIES = {
    "mitdb": 44,
    "ahadb": 30,
    "svdb": 20,
    "qtdb": 10,
    "vfdb": 90,
    "cudb": 70,
    "challenge-2014": 12,
    "challenge-2015": 4,
}
ALL = None  # in place of a fold: no patient is left out
SPLITS = (ALL, *range(FOLDS))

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


def train(cases: Sequence[Case], say: Callable[[str], object]) -> dict[int | None, Models]:
    """By the fold that they have not seen."""
    models, waves = first_models(), dict[int | None, Model]()
    for seed, share in enumerate(ROUNDS_BEFORE + ROUNDS_AFTER):
        if seed == len(ROUNDS_BEFORE):
            say("The wave model")
            cases = [with_its_run(case, models) for case in cases]
            waves = wave_models(cases)
        say(f"Round {seed + 1} of {len(ROUNDS_BEFORE + ROUNDS_AFTER)}")
        pool = gather(cases, models, waves, seed, share)
        models = models.replaced(*fit_without(pool))
    fitted = [[], *in_parallel(lambda fold: fit_without(pool, fold), FOLDS)]
    return {split: models.replaced(waves[split], *own) for split, own in zip(SPLITS, fitted, strict=True)}


def _donors(cases: Sequence[Case], fold: int) -> list[Case]:
    return [case for case in cases if fold_of(case.name) == fold and case.beats_s is not None]


def _made_up(number: int, random: Generator) -> tuple[Case, Case]:
    drawn = drawn_case(random)
    drawn = altered(drawn, [drawn], random) if number % 2 else drawn.retimed(0, DRAWN_S, 1.0)
    return simulated_case(random) if number % 3 else pure_noise(random), drawn


def wave_models(cases: Sequence[Case]) -> dict[int | None, Model]:
    def windows(number: int) -> list[tuple[int, Windows]]:
        random = np.random.default_rng([99, number])
        if number >= len(cases):
            return [(-1, windows_of(case.one_lead(random), random)) for case in _made_up(number, random)]
        case, fold = cases[number], fold_of(cases[number].name)
        count = WAVE_COPIES[case.name.partition("/")[0]] * (2 if case.verdict and case.ventricular else 1)
        donors = _donors(cases, fold)
        return [(fold, windows_of(altered(case, donors, random, one_lead=True), random)) for _ in range(count)]

    windows(len(cases))  # so that it is compiled once
    parts = [part for parts in in_parallel(windows, len(cases) + MADE_UP_WAVE_CASES) for part in parts]
    folds = np.repeat([fold for fold, _ in parts], [len(part.inputs) for _, part in parts])
    pooled = Windows(*map(np.concatenate, zip(*(part for _, part in parts), strict=True)))
    del parts
    fitted = in_parallel(lambda number: fit_wave_model(pooled, np.flatnonzero(folds != SPLITS[number])), len(SPLITS))
    return dict(zip(SPLITS, fitted, strict=True))


def gather(cases: Sequence[Case], models: Models, waves: Mapping[int | None, Model], seed: int, share: float) -> Pool:
    """`share` scales the number of altered and made-up cases."""
    by_fold = {fold: models.replaced(wave) for fold, wave in waves.items()}

    def examples(number: int) -> Pool:
        random = np.random.default_rng([seed, number])
        fold = fold_of(cases[number].name) if number < len(cases) else ALL
        if fold is ALL:
            copies = [copy for case in _made_up(number, random) for copy in _with_starts(case, random)]
        else:
            count = int(share * COPIES[cases[number].name.partition("/")[0]] + random.random())
            donors = _donors(cases, fold)
            copies = [cases[number]]
            copies += [
                copy for _ in range(count) for copy in _with_starts(altered(cases[number], donors, random), random)
            ]
        return [
            (fold, question, thinned(question, _weighed(part, fold is not ALL and copy is copies[0]), models, random))
            for copy in copies
            for question, part in examples_of(copy, by_fold.get(fold, models))
        ]

    examples(len(cases))  # so that the engine is loaded once
    return [part for parts in in_parallel(examples, len(cases) + round(share * MADE_UP_CASES)) for part in parts]


def _weighed(examples: Examples, recorded: bool) -> Examples:
    return examples._replace(weight=examples.weight * (RECORDED_WEIGHT if recorded else 1.0))


def _with_starts(case: Case, random: Generator) -> Iterator[Case]:
    yield case
    for start_s in random.uniform(
        0, case.length_s - START_S, STARTS * (case.beats_s is not None or bool(case.ventricular))
    ):
        yield case.retimed(start_s, START_S, 1.0)
    for start_s, end_s in case.ventricular:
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
