"""Group statistics. Where patients give several values, the patient is the unit."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

Group = Mapping[str, Sequence[float]]  # each patient's values

BOOTSTRAP_DRAWS = 2000
FEWEST_PATIENTS_FOR_INTERVAL = 3
_NO_SPREAD = 1e-24  # a sum of squares that is rounding error


class Summary(NamedTuple):
    n: int
    mean: float | None = None
    sd: float | None = None
    median: float | None = None
    q1: float | None = None
    q3: float | None = None


class Contrast(NamedTuple):
    """`first` against `second`: `cohens_d` is over 0 and `auc` over 0.5 when `first` is the higher."""

    first: str
    second: str
    test: str
    paired: int  # the patients in a paired test, or 0
    p: float
    p_bonferroni: float
    cohens_d: float | None
    auc: float
    auc_low: float | None
    auc_high: float | None


def summarize(values: Sequence[float]) -> Summary:
    if not len(values):
        return Summary(0)
    q1, median, q3 = np.percentile(values, [25, 50, 75]).tolist()
    sd = float(np.std(values, ddof=1)) if len(values) > 1 else None
    return Summary(len(values), float(np.mean(values)), sd, median, q1, q3)


def patient_means(group: Group) -> list[float]:
    return [float(np.mean(values)) for values in group.values()]


def cohens_d(first: Sequence[float], second: Sequence[float]) -> float | None:
    squares = len(first) * np.var(first) + len(second) * np.var(second)
    if squares < _NO_SPREAD:
        return None
    return float((np.mean(first) - np.mean(second)) / math.sqrt(squares / (len(first) + len(second) - 2)))


def kruskal_wallis_p(groups: Mapping[str, Group]) -> float | None:
    """Absent for fewer than three groups with values, or when every value is the same."""
    samples = [patient_means(group) for group in groups.values() if group]
    if len(samples) < 3 or np.ptp(np.concatenate(samples)) == 0:
        return None
    return float(stats.kruskal(*samples).pvalue)


def contrasts(groups: Mapping[str, Group]) -> list[Contrast]:
    """Every pair of groups that have values, with Bonferroni's correction for the number of pairs."""
    pairs = list(combinations([name for name, group in groups.items() if group], 2))
    return [_contrast(first, second, groups, len(pairs)) for first, second in pairs]


def _contrast(first: str, second: str, groups: Mapping[str, Group], comparisons: int) -> Contrast:
    one, other = groups[first], groups[second]
    high, low = patient_means(one), patient_means(other)
    shared, differences = [patient for patient in one if patient in other], []
    if 2 * len(shared) > min(len(one), len(other)):  # the same people twice are not two samples
        differences = [np.mean(one[patient]) - np.mean(other[patient]) for patient in shared]
        test, p = "wilcoxon", float(stats.wilcoxon(differences).pvalue) if any(differences) else 1.0
    else:
        test, p = "mann-whitney", float(stats.mannwhitneyu(high, low).pvalue) if np.ptp(high + low) else 1.0
    corrected = min(1.0, p * comparisons)
    return Contrast(first, second, test, len(differences), p, corrected, cohens_d(high, low), *_auc(one, other))


def _auc(one: Group, other: Group) -> tuple[float, float | None, float | None]:
    """The area and its 95% bootstrap interval. A drawn patient brings their values in both groups."""
    wins = (np.sign(np.subtract.outer(patient_means(one), patient_means(other))) + 1) / 2
    # With no overlap every draw gives the same area, and that interval would claim certainty.
    if min(wins.shape) < FEWEST_PATIENTS_FOR_INTERVAL or np.ptp(wins) == 0:
        return float(wins.mean()), None, None
    rng = np.random.default_rng(0)
    drawn: dict[str, NDArray[np.int64]] = {}
    for stratum in (one.keys() - other.keys(), other.keys() - one.keys(), one.keys() & other.keys()):
        if size := len(stratum):
            drawn |= dict(
                zip(sorted(stratum), rng.multinomial(size, [1 / size] * size, BOOTSTRAP_DRAWS).T, strict=True)
            )
    rows, columns = (np.array([drawn[patient] for patient in group]) for group in (one, other))
    areas = np.sum(rows * (wins @ columns), axis=0) / (rows.sum(axis=0) * columns.sum(axis=0))
    low, high = np.percentile(areas, [2.5, 97.5]).tolist()
    return float(wins.mean()), low, high
