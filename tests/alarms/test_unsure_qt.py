"""A lead that hides the T end says so, and what is made from an unsure QT is unsure."""

import numpy as np
import pytest

from qtvlive import Config, Window
from qtvlive.outputs.signs import index_text, qtc_remark
from qtvlive.series import beats_from_intervals, window_of
from tests.watching import ecg_of, watch


def without_t_waves(ecg):
    samples = ecg.samples[:, 0].copy()
    for onset_s, qrs_ms, end_s in zip(ecg.beats.qrs_onset_s, ecg.beats.qrs_ms, ecg.beats.t_end_s, strict=True):
        part = samples[round(250 * (onset_s + qrs_ms / 1000)) : round(250 * (end_s + 0.05))]
        part[:] = np.linspace(part[0], part[-1], len(part)) if len(part) else 0
    return samples


def test_a_lead_with_no_t_wave_names_one_that_has_or_else_asks_for_another():
    ecg = ecg_of(60, leads=2)
    flat, fixed = without_t_waves(ecg), Config().changed({"qt": {"lead": 1}})
    both = watch(np.column_stack([flat, ecg.samples[:, 1]]), config=fixed, lead_names=["II", "V5"]).windows[-1]
    assert (both.t_end_lead, qtc_remark(both).endswith("V5 shows the T end")) == ("V5", True)
    assert both.leads[1].qt_ms == pytest.approx(np.nanmedian(ecg.beats.qt_ms), abs=20)
    assert qtc_remark(watch(flat).windows[-1]).endswith("try another lead")
    assert qtc_remark(watch(ecg.samples).windows[-1]) == ""


@pytest.mark.parametrize(("unsure", "marked"), [(10, False), (40, True)])
def test_the_indices_are_unsure_while_many_of_the_windows_beats_were(unsure, marked):
    random = np.random.default_rng(0)
    beats = beats_from_intervals(random.normal(800, 10, 100), random.normal(400, 2, 100))
    reach_ms = [60 if number < unsure else 15 for number in range(100)]
    window = window_of(
        [x._replace(qt_lower_ms=x.qt_ms - ms, qt_upper_ms=x.qt_ms + ms) for x, ms in zip(beats, reach_ms, strict=True)]
    )
    assert (window.unsure_share, window.qt_unsure) == (pytest.approx(unsure, abs=1), False)
    assert index_text(window.qtvi, ".1f", window).endswith("?") == marked


def test_an_index_is_unsure_as_soon_as_the_qt_is():
    window = Window(10, qtvi=-1.5, qt_unsure=True, unsure_share=0.0)
    assert (index_text(window.qtvi, ".1f", window), index_text(None, ".1f", window)) == ("-1.5?", "--")
