"""The window's indices against a plain computation, written from the formulas."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import detrend

from qtvlive import Config, InputError, window_indices
from qtvlive.engine.indices.statistics import quantile
from qtvlive.series import analyze_beats, beats_from_intervals
from qtvlive.sources.demo import Episode
from qtvlive.store.frames import column
from tests.watching import ecg_of, watch


def settings(**window):
    return Config.from_dict({"window": window})


def shares(rr_up, rr_down, qt_up, qt_down, any_up, any_down):
    equal = 1.0 - rr_up - rr_down
    weights = {"pp": qt_up * rr_up, "pn": qt_up * rr_down, "nn": qt_down * rr_down, "np": qt_down * rr_up}
    weights |= {
        "pe": any_up * equal,
        "ne": any_down * equal,
        "pne": (1.0 * any_up + any_down) * equal,
        "ceiling": rr_down,
    }
    return {"pairs": len(equal)} | {f"qtrr_{name}": 100 * weight.mean() for name, weight in weights.items()}


def smooth_shares(rr_steps, qt_steps):
    up, down = (qt_steps / 4).clip(0, 1), (-qt_steps / 4).clip(0, 1)
    return shares((rr_steps / 4).clip(0, 1), (-rr_steps / 4).clip(0, 1), up, down, up, down)


def paper_shares(beats, band):
    def grid(times_s):
        return (np.rint(times_s * 1e5).astype(int) + 200) // 400

    time_s, rr_ms, onset_s, end_s = (column(beats, name) for name in ("time_s", "rr_ms", "qrs_onset_s", "t_end_s"))
    x, y = (
        100 * np.diff(v) / v[:-1] for v in (grid(time_s) - grid(time_s - rr_ms / 1000), grid(end_s) - grid(onset_s))
    )
    x_band, y_band = band * np.percentile(abs(x), 75), band * np.percentile(abs(y), 75)
    return shares(x > x_band, x < -x_band, y > y_band, y < -y_band, y > 0, y < 0)


def plain_indices(beats, paper, band=0.01):
    rr, qt, noise = (column(beats, name) for name in ("rr_ms", "qt_ms", "qt_noise_ms"))
    usable = np.array([beat.usable for beat in beats])
    if paper:
        usable &= abs(qt - qt[usable].mean()) <= 3 * qt[usable].std(ddof=1)
    pair = usable[1:] & usable[:-1]
    rr_steps, qt_steps, tq = np.diff(rr)[pair], np.diff(qt)[pair], (rr[1:] - qt[:-1])[pair]
    to_peak = 1000 * (column(beats, "t_peak_s") - column(beats, "qrs_onset_s"))[usable]
    hr, qtvn = 60_000 / rr[usable], qt[usable].var(ddof=1) / qt[usable].mean() ** 2
    used = [beat for beat, keep in zip(beats, usable, strict=True) if keep]
    return (paper_shares(used, band) if paper else smooth_shares(rr_steps, qt_steps)) | {
        "coverage": usable.mean(),
        "mean_rr_ms": rr[usable].mean(),
        "mean_qt_ms": qt[usable].mean(),
        "qtvn": qtvn,
        "qtvi": np.log10(qtvn / (hr.var(ddof=1) / hr.mean() ** 2)),
        "sdqt_ms": qt[usable].std(ddof=1),
        "sdrr_ms": rr[usable].std(ddof=1),
        "sdqt_sdrr": qt[usable].std() / rr[usable].std(),
        "rmssd_ms": np.sqrt((rr_steps**2).mean()),
        "stv_qt_ms": abs(qt_steps[-30:]).sum() / (30 * 2**0.5),
        "qt_jitter_ms": 1.4826 * np.median(abs(qt_steps)) / 2**0.5,
        "qt_floor_ms": 1.4826 * np.nanmedian(abs(np.diff(noise)[pair])) / 2**0.5,
        "qt_peak_ms": to_peak.mean(),
        "sd_qt_peak_ms": to_peak.std(ddof=1),
        "tpeak_tend_ms": (qt[usable] - to_peak).mean(),
        "sd_tpeak_tend_ms": (qt[usable] - to_peak).std(ddof=1),
        "tq_ms": tq.mean(),
        "tq_var_ms2": tq.var(ddof=1),
        "qt_tq": (qt[:-1][pair] / tq).mean(),
        "qt_tq_var": (qt[:-1][pair] / tq).var(ddof=1),
        "tq_rr": (tq / rr[1:][pair]).mean(),
        "tq_rr_var": (tq / rr[1:][pair]).var(ddof=1),
    }


@cache
def hours(counting):
    episodes = (Episode("pvc", 100), Episode("lability", 2000, 6000), Episode("lead_off", 4000, 4050))
    return watch(ecg_of(3 * 3600, *episodes, fs=125).samples, 125, settings(counting=counting, dead_band=0.03))


@given(st.sampled_from(["smooth", "paper"]), st.integers(12, 1078))
def test_sliding_equals_the_whole_window_after_hours(counting, number):
    run = hours(counting)
    window = run.windows[number]
    beats = [beat for beat in run.beats if beat.time_s > window.time_s - 600 and beat.reported_s < window.time_s]
    expected = plain_indices(beats, counting == "paper", 0.03)
    assert {name: getattr(window, name) for name in expected} == pytest.approx(expected, rel=1e-7)


def test_values_appear_with_enough_pairs_and_say_why_before():
    windows = watch(ecg_of(90).samples).windows
    assert [window.qtrr_nn is not None for window in windows] == [window.pairs >= 50 for window in windows]
    assert windows[2].reason.startswith("too few pairs")
    assert (windows[-1].reason, windows[-1].qtvi is not None) == (None, True)


def test_the_current_values_follow_the_patient_and_go_when_stale():
    episodes = Episode("qtc", 190, value=470, ramp_s=80), Episode("pvc", 400, value=8), Episode("lead_off", 500)
    windows = {w.time_s: w for w in watch(ecg_of(580, *episodes, breaths_per_min=18).samples).windows}
    assert (windows[190].qtc_ms, windows[400].qtc_ms) == pytest.approx((405, 470), abs=10)
    assert (windows[190].pvc_per_min, windows[500].pvc_per_min) == pytest.approx((0, 8), abs=1.1)
    assert windows[190].edr_per_min == pytest.approx(18, abs=1)
    assert (windows[580].qtc_ms, windows[580].hr_bpm, windows[580].pvc_per_min) == (None, None, None)
    assert windows[580].age_s > 80


def test_smooth_counting_is_the_grid_count_averaged_over_its_positions():
    random = np.random.default_rng(0)
    rr, qt = random.normal(800, 4, 300), random.normal(400, 3, 300)
    offsets = np.arange(0.02, 4, 0.04)[:, None]
    rr_falls, qt_falls = ((np.diff((v + offsets) // 4) < 0).mean(axis=0) for v in (rr, qt))
    assert window_indices(rr, qt).qtrr_nn == pytest.approx(100 * (rr_falls * qt_falls).mean(), abs=0.1)


def test_a_tie_on_the_grid_stays_a_tie():
    rr = np.tile([804.0, 812.0], 2000)
    window = window_indices(rr, np.full(4000, 396.0), settings(counting="paper"))
    assert (window.qtrr_nn, window.qtrr_pn, window.qtrr_pp, window.qtrr_pne) == (0, 0, 0, 0)
    assert window.qtrr_ceiling == pytest.approx(50, abs=0.1)


def test_an_undefined_index_is_absent_with_a_reason():
    window = window_indices(np.full(100, 833.33), 400 + np.arange(100) % 3)
    assert (window.qtvi, window.sdqt_sdrr, window.reason) == (None, None, "no QTVI: RR or QT does not vary")
    assert window_indices([], []).reason.startswith("too few pairs (0 of 50)")


def test_detrending_and_bazett_are_options():
    random = np.random.default_rng(0)
    rr, qt = random.normal(640, 3, 400), np.linspace(380, 420, 400) + random.normal(0, 2, 400)
    config = Config.from_dict({"window": {"detrend": True}, "qt": {"correction": "bazett"}})
    window = window_indices(rr, qt, config)
    assert window.qtvn == pytest.approx(detrend(qt).var(ddof=1) / qt.mean() ** 2, rel=0.01)
    assert window.qtc_ms == pytest.approx(qt.mean() / (rr.mean() / 1000) ** 0.5)


@pytest.mark.parametrize(("rule", "dropped"), [("none", []), ("premature", [4, 5]), ("thesis", [2, 4, 5, 6])])
def test_each_ectopic_rule_drops_its_beats(rule, dropped):
    beats = beats_from_intervals([1000, 1000, 1150, 1100, 700, 1300, 1100, 1100], [400] * 8)
    events = analyze_beats(beats, settings(ectopic_rule=rule))
    assert [n for n, beat in enumerate(e for e in events if hasattr(e, "usable")) if not beat.usable] == dropped


def test_a_pair_never_bridges_a_dropped_beat_but_in_the_papers_counting():
    rr, qt = np.full(101, 800.0), np.full(101, 400.0)
    qt[50] = np.nan
    assert (window_indices(rr, qt).pairs, window_indices(rr, qt, settings(counting="paper")).pairs) == (98, 99)


@pytest.mark.parametrize(
    ("rr", "qt", "words"),
    [([0.8], [0.4], "give ms"), ([800], [], "one of each"), (["x"], [400], "numbers"), ([[800]], [400], "per beat")],
)
def test_a_wrong_series_is_refused(rr, qt, words):
    with pytest.raises(InputError, match=words):
        window_indices(rr, qt)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=40), st.floats(0, 1))
def test_the_quantile_is_numpys(values, share):
    assert quantile(np.array(values, float), share) == pytest.approx(np.quantile(values, share))
