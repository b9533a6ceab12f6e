"""Is a precursor higher just before VT or VF than at the same patient's other times?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import stats

from qtvlive.research.precursors import PRECURSORS, Array, precursors_of
from qtvlive.store.case import Case
from qtvlive.store.frames import column

Key = TypeVar("Key")

LEADS_MIN = (1, 5)
COMBINED = "combined"
LEAST_OTHER_VALUES, FEWEST_PATIENTS = 12, 5


class Course(NamedTuple):
    """One record's precursors up to its first episode, or to its end if it has none."""

    patient: str  # empty for a record that is a patient of its own
    times_s: Array
    values: Array
    onset_s: float | None
    horizon_s: float
    step_s: float

    def ahead(self, lead_s: float) -> Array | None:
        """The newest values that long before the onset."""
        if self.onset_s is None or lead_s >= self.horizon_s:
            return None
        due_s = self.onset_s - lead_s
        rows = self.values[(self.times_s <= due_s) & (self.times_s > due_s - self.step_s)]
        return rows[-1] if len(rows) else None

    def other_time(self) -> Array:
        return self.values if self.onset_s is None else self.values[self.times_s < self.onset_s - self.horizon_s]


class RankFigures(NamedTuple):
    """The mean rank and its 95% interval are in percent, and chance is 50."""

    minutes_ahead: int
    patients: int
    mean_rank: float | None
    rank_low: float | None
    rank_high: float | None
    p: float | None
    p_holm: float | None = None


def course_of(case: Case, onsets_s: Sequence[float], horizon_s: float, patient: str = "") -> Course:
    onset_s, times_s = min(onsets_s, default=None), column(case.windows(None, ["time_s"]), "time_s")
    kept = times_s < (np.inf if onset_s is None else onset_s)
    return Course(patient, times_s[kept], precursors_of(case)[kept], onset_s, horizon_s, case.config.window.step_s)


def contrasts(courses: Sequence[Course], lead_s: float) -> Iterator[tuple[str, Array, Array]]:
    """For each episode: its patient, the values before it, and those of the other time."""
    for number, course in enumerate(courses):
        if (before := course.ahead(lead_s)) is not None:
            controls = (each for each in courses if each.onset_s is None and each.patient == course.patient != "")
            yield course.patient or f"\0{number}", before, np.concatenate([c.other_time() for c in (course, *controls)])


def patient_ranks(courses: Sequence[Course], lead_s: float) -> dict[str, list[float]]:
    """By precursor, each patient's mean rank in percent."""
    ranks: dict[str, dict[str, list[float]]] = {name: {} for name in (*PRECURSORS, COMBINED)}
    for patient, before, other in contrasts(courses, lead_s):
        each = [_percentiles(values) for values in np.vstack([before, other]).T]
        usable = np.array([values for values in each if np.isfinite(values[0])]).reshape(-1, 1 + len(other))
        combined = np.ma.masked_invalid(usable).mean(axis=0).filled(np.nan) if len(usable) else each[0]
        for name, values in zip(ranks, [*each, _percentiles(combined)], strict=True):
            if np.isfinite(values[0]):
                ranks[name].setdefault(patient, []).append(float(values[0]))
    return {name: [float(np.mean(own)) for own in by_patient.values()] for name, by_patient in ranks.items()}


def rank_figures(courses: Sequence[Course]) -> dict[tuple[str, int], RankFigures]:
    """By precursor and minutes ahead, also for those that no patient has. They are not yet corrected."""
    by_lead = {minutes: patient_ranks(courses, 60 * minutes) for minutes in LEADS_MIN}
    return {(name, lead): _tested(lead, by_lead[lead][name]) for name in (*PRECURSORS, COMBINED) for lead in by_lead}


def holm(ps: Sequence[float | None]) -> list[float | None]:
    """Corrected for their number, in which those that are absent count."""
    known = np.array([1.0 if p is None else p for p in ps])
    order, raised = known.argsort(), np.empty(len(ps))
    raised[order] = np.maximum.accumulate(known[order] * np.arange(len(ps), 0, -1)).clip(max=1)
    return [None if p is None else value for p, value in zip(ps, raised.tolist(), strict=True)]


def corrected(tests: Mapping[Key, RankFigures]) -> dict[Key, RankFigures]:
    ps = holm([figures.p for figures in tests.values()])
    return {key: figures._replace(p_holm=p) for (key, figures), p in zip(tests.items(), ps, strict=True)}


def _percentiles(values: Array) -> Array:
    """Each among the others. All are NaN unless the first is known, and the rest are enough and tell it anything."""
    known = np.isfinite(values)
    ranks = np.full(len(values), np.nan)
    if known[0] and known.sum() > LEAST_OTHER_VALUES and np.ptp(values[known]) > 0:
        ranks[known] = 100 * (stats.rankdata(values[known]) - 1) / (known.sum() - 1)
    return ranks


def _tested(minutes: int, ranks: Sequence[float]) -> RankFigures:
    count, mean = len(ranks), float(np.mean(ranks)) if ranks else None
    if mean is None or count < FEWEST_PATIENTS:
        return RankFigures(minutes, count, mean, None, None, None)
    error = max(float(np.std(ranks, ddof=1)) / count**0.5, 1e-9)
    reach = error * float(stats.t.ppf(0.975, count - 1))
    # Ranks that happen to agree have no spread, but so many patients can never say more than a sign test.
    p = max(float(stats.t.sf((mean - 50) / error, count - 1)), 0.5**count)
    return RankFigures(minutes, count, mean, max(mean - reach, 0.0), min(mean + reach, 100.0), p)
