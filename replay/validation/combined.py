"""A warning made of several precursors, fitted on one cohort and tested on another (docs/validation-warnings.md)."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from qtvlive.research.precursors import PRECURSORS, Array
from qtvlive.research.scoring.foresight import Watch
from qtvlive.research.scoring.ranks import Course, contrasts
from qtvlive.spans import true_runs

LEAD_S, HOLD_S, USUAL_S, LEAST_USUAL_S = 60.0, 300.0, 3600.0, 180.0
SHARE_OVER = 0.02
_PLAIN = ("rate", "rate_rise")


class Combined(NamedTuple):
    inputs: Sequence[str]
    weights: Array
    threshold: float

    def __str__(self) -> str:
        names = (f"`{name}`" if name in _PLAIN else f"log(1 + `{name}`)" for name in self.inputs)
        terms = " ".join(f"{weight:+.3g} {name}" for weight, name in zip(self.weights, names, strict=True))
        return f"{terms}, with a threshold of {self.threshold:.3g}"

    def excess(self, course: Course) -> Array:
        """The sum less its own median over the last hour, or NaN."""
        import pandas as pd

        sums = pd.Series(_terms(course.values, self.inputs) @ self.weights, pd.to_timedelta(course.times_s, unit="s"))
        usual = sums.rolling(f"{USUAL_S:.0f}s", min_periods=round(LEAST_USUAL_S / course.step_s)).median()
        return np.asarray(sums - usual, float)

    def watch(self, course: Course) -> Watch:
        """The clock runs only while the warning can be judged, or random alerts would be wasted where it cannot."""
        excess, onset_s = self.excess(course), np.inf if course.onset_s is None else course.onset_s
        judged = np.isfinite(excess) & (course.times_s <= onset_s - LEAD_S)
        times_s = course.times_s[judged]
        last_over_s = np.maximum.accumulate(np.where(excess[judged] > self.threshold, times_s, -np.inf))
        alerts = true_runs(times_s - last_over_s < HOLD_S)
        first = int(times_s.searchsorted(onset_s - course.horizon_s))
        return Watch(
            len(times_s) * course.step_s,
            [(start * course.step_s, stop * course.step_s) for start, stop in alerts],
            [(first * course.step_s, len(times_s) * course.step_s)] if first < len(times_s) else [],
            [onset_s - float(times_s[start]) for start, stop in alerts if stop > first][:1],
        )


def fit(courses: Sequence[Course], inputs: Sequence[str]) -> Combined:
    episodes = []
    for patient, before, other in contrasts(courses, LEAD_S):
        steps = _terms(before[None], inputs) - _terms(other, inputs)
        if len(steps := steps[np.isfinite(steps).all(axis=1)]):
            episodes.append((patient, steps))
    counts = Counter(patient for patient, _ in episodes)
    shares = np.concatenate([np.full(len(steps), 1 / len(steps) / counts[patient]) for patient, steps in episodes])
    steps = np.concatenate([steps for _, steps in episodes])
    scale = np.sqrt(np.average(steps**2, axis=0, weights=shares)).clip(1e-9)
    steps = steps / scale

    def loss(weights: Array) -> tuple[float, Array]:
        margins = steps @ weights
        value = shares @ np.logaddexp(0, -margins) + weights @ weights / 2
        return float(value), weights - (shares * expit(-margins)) @ steps

    warning = Combined(inputs, minimize(loss, np.zeros(len(inputs)), jac=True).x / scale, np.inf)
    other_time = np.concatenate([warning.excess(course)[: len(course.other_time())] for course in courses])
    return warning._replace(threshold=float(np.nanquantile(other_time, 1 - SHARE_OVER)))


def watches(warning: Combined, courses: Sequence[Course]) -> list[Watch]:
    """One for each patient: the first with an episode that can be judged, or else the first."""
    by_patient: dict[str, list[Watch]] = {}
    for course in courses:
        by_patient.setdefault(course.patient, []).append(warning.watch(course))
    return [max(own, key=lambda watch: len(watch.run_ups)) for own in by_patient.values()]


def _terms(values: Array, inputs: Sequence[str]) -> Array:
    columns = (values[:, PRECURSORS.index(name)] for name in inputs)
    return np.column_stack(
        [each if name in _PLAIN else np.log1p(each) for name, each in zip(inputs, columns, strict=True)]
    )
