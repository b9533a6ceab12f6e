"""The difference between groups after adjusting for covariates, by a linear model that statsmodels fits."""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from qtvlive.errors import InputError
from qtvlive.sources.formats.table import cells

Covariate = float | str | None
LEAST_SPARE_PATIENTS = 2  # beyond the number of coefficients
_NO_SPREAD = 1e-9  # of the values' size


class Observation(NamedTuple):
    patient: str
    group: str
    value: float
    covariates: Sequence[float | str]


class Adjusted(NamedTuple):
    """`first` less `second`, at equal covariates, with its 95% interval. `reason` says why there is none."""

    first: str
    second: str
    patients: int
    clustered: bool = False  # some patients are in several groups, and the standard error allows for that
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    p: float | None = None
    p_bonferroni: float | None = None
    reason: str | None = None


def listed_values(name: str, texts: Sequence[str]) -> list[Covariate]:
    """A column of a cohort list holds numbers, or else categories, in which letter case does not matter."""
    mark, known = cells.decimal_mark(texts), [text for text in texts if not cells.is_absent(text)]
    words = [text for text in known if math.isnan(cells.number(text, mark))]
    if 0 < len(words) < len(known):
        raise InputError(f'the covariate {name} holds numbers and also "{words[0]}"; give a number, or leave it empty')
    return [
        None if cells.is_absent(text) else " ".join(text.casefold().split()) if words else cells.number(text, mark)
        for text in texts
    ]


def adjusted_differences(groups: Sequence[str], observations: Sequence[Observation]) -> list[Adjusted]:
    """One model for all the groups, on each patient's means in each. A result for every pair of `groups`."""
    pairs, patients = list(combinations(groups, 2)), len({each.patient for each in observations})
    present = [group for group in groups if any(each.group == group for each in observations)]
    fitted = _fitted(present, observations) if len(present) > 1 else {}
    if isinstance(fitted, str):
        return [Adjusted(*pair, patients, reason=fitted) for pair in pairs]
    clustered = len({each[:2] for each in observations}) > patients
    return [
        Adjusted(*pair, patients, clustered, *fitted[pair], min(1.0, fitted[pair][-1] * len(fitted)))
        if pair in fitted
        else Adjusted(*pair, patients, reason="a group has no patient with all the covariates")
        for pair in pairs
    ]


def _fitted(
    groups: Sequence[str], observations: Sequence[Observation]
) -> Mapping[tuple[str, str], tuple[float, float, float, float]] | str:
    """Each pair's difference, interval and p, or why there is no model."""
    from statsmodels.regression.linear_model import OLS

    covariates = pd.get_dummies(
        pd.DataFrame([list(each.covariates) for each in observations]), drop_first=True, dtype=float
    )
    keys = [np.array([each.patient for each in observations]), np.array([each.group for each in observations])]
    values = pd.Series([each.value for each in observations]).groupby(keys).mean()
    means = covariates.groupby(keys).mean().to_numpy(float)
    varying = means[:, np.ptp(means, axis=0) > _NO_SPREAD * np.abs(means).max(axis=0)]  # the others explain nothing
    patients, own_groups = (values.index.get_level_values(level) for level in (0, 1))
    design = np.column_stack(
        [*(own_groups == group for group in groups), (varying - varying.mean(axis=0)) / varying.std(axis=0)]
    )
    if patients.nunique() < design.shape[1] + LEAST_SPARE_PATIENTS:
        return f"{patients.nunique()} patients are too few for a model with {design.shape[1]} coefficients"
    if np.linalg.matrix_rank(design) < design.shape[1]:
        return "a covariate follows from the group or from the other covariates"
    model = OLS(values.to_numpy(), design)
    fit = model.fit()
    if np.abs(fit.resid).max() <= _NO_SPREAD * values.abs().max():
        return "the groups and covariates leave no variation to test against"
    if not patients.is_unique:
        fit = model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(patients)[0]}, use_t=True)
    results, unit = {}, np.eye(design.shape[1])
    for first, second in combinations(range(len(groups)), 2):
        test = fit.t_test(unit[first] - unit[second])
        low, high = test.conf_int()[0].tolist()
        results[groups[first], groups[second]] = test.effect.item(), low, high, test.pvalue.item()
    return results
