import numpy as np
import pytest

from qtvlive.research.precursors import FROM_RR, PRECURSORS
from qtvlive.research.scoring.foresight import warning_figures
from qtvlive.research.scoring.ranks import Course
from replay.validation import combined

TIMES_S = np.arange(10.0, 14400, 10)


def cohort(seed, rise_s, patients=12):
    """The rate drifts, and leaps this long before the onset."""
    rng, courses = np.random.default_rng(seed), []
    for patient in range(patients):
        values = rng.uniform(0, 1, (len(TIMES_S), len(PRECURSORS)))
        drift = np.convolve(rng.normal(size=len(TIMES_S)), np.ones(30), "same")
        values[:, PRECURSORS.index("rate")] = 70 + drift + 50 * (14400 - rise_s < TIMES_S)
        courses.append(Course(str(patient), TIMES_S, values, 14400.0, 600.0, 10.0))
    return courses


@pytest.mark.parametrize(("rise_s", "beats_chance"), [(200, True), (50, False), (0, False)])
def test_only_a_precursor_that_comes_a_minute_ahead_beats_chance(rise_s, beats_chance):
    warning = combined.fit(cohort(0, 200), FROM_RR)
    figures = warning_figures(combined.watches(warning, cohort(1, rise_s)))
    assert (figures.chance_in_same_record.p < 0.05) == beats_chance


def test_a_patient_gives_one_record():
    courses = cohort(0, 200, patients=2)
    assert len(combined.watches(combined.fit(courses, FROM_RR), courses * 3)) == 2
