import numpy as np

from qtvlive.research.figures import Share
from qtvlive.research.scoring.beats import BeatScore, beat_figures, match_beats, score_beats
from qtvlive.research.scoring.waves import score_waves, wave_figures
from tests.research.made import beat, made_case


def scored(reference, found, fibrillation=()):
    case = made_case(1000, *(beat(time, label) for time, label in found.items()))
    return score_beats(case, np.array(list(reference), float), list(reference.values()), fibrillation)


def test_a_beat_matches_once_and_only_within_150_ms():
    reference, found = np.array([1.0, 1.2, 2.0, 3.0]), np.array([1.12, 2.14, 3.16])
    assert match_beats(reference, found).tolist() == [-1, 0, 1, -1]
    assert match_beats(reference, np.array([])).tolist() == [-1] * 4


def test_the_learning_period_and_fibrillation_are_not_scored():
    reference = {10: "N", 301: "N", 302: "N", 405: "N"}
    assert scored(reference, {20: "N", 301: "N", 303: "N", 406: "V"}, [(400, 410)]) == BeatScore(1, 1, 1)


def test_beats_before_the_labels_begin_are_not_extra():
    assert scored({600: "N"}, {400: "N", 600: "N"}) == BeatScore(found=1)


def test_fusion_beats_may_be_called_either_way():
    reference = {301: "V", 302: "V", 303: "E", 304: "F", 305: "F", 306: "N"}
    found = {301: "V", 302: "N", 304: "V", 305: "N", 306: "V", 307: "V"}
    assert scored(reference, found) == BeatScore(5, 1, 1, pvcs_found=1, pvcs_missed=2, pvcs_extra=2)


def test_a_paced_record_stays_out_of_the_pvc_totals():
    assert scored({301: "/", 302: "V", 303: "N"}, {301: "P", 302: "N", 303: "V"}) == BeatScore(found=3)


def test_totals_show_their_counts():
    figures = beat_figures([BeatScore(2000, 7), BeatScore(265)])
    assert str(figures.sensitivity) == "99.69% (2265/2272)"
    assert str(figures.pvc_sensitivity) == "-- (0/0)"


def test_a_declined_or_missed_beat_counts_against_qt():
    case = made_case(9, beat(1, qt_ms=410.0), beat(2, qt_ms=350.0), beat(3, qt_ms=None))
    marks = np.array([(time, time - 0.04, time + 0.36) for time in (1, 2, 3, 4)])
    figures = wave_figures([score_waves(case, marks)])
    assert figures[:2] == (Share(2, 4), Share(1, 4))
    assert np.round(figures[2:], 6).tolist() == [-20, 30, 0, 30]
