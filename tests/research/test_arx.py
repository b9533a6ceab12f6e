import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from qtvlive.research import arx
from tests.research.made import qt_system


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


def scaled_system(seed, breathing_gain=0.0):
    return [arx.standardized(series) for series in qt_system(250, seed, breathing_gain)]


def test_known_coefficients_are_recovered_through_coloured_noise():
    qt, rr, breathing = qt_system(5000, breathing_gain=0.3)
    model = arx.fit_model(qt, [rr, breathing], 1)
    assert model.a == pytest.approx([0.5], abs=0.03)
    assert model.inputs == pytest.approx(np.array([[0.6, -0.2], [0.3, 0]]), abs=0.03)
    assert model.d == pytest.approx([-0.4], abs=0.04)
    assert model.residual.std() == pytest.approx(0.5, abs=0.02)


def test_aic_finds_a_lag_that_lower_orders_cannot_reach():
    rng = np.random.default_rng(1)
    rr = rng.normal(size=1000)
    qt = np.r_[np.zeros(12), rr[:-12]] + rng.normal(0, 0.3, 1000)
    assert arx.best_model(qt, [rr]).order == 12


def test_a_useless_third_input_raises_the_fit_but_not_the_held_out_fit():
    for seed in range(4):
        qt, rr, useless = scaled_system(seed)
        inputs = [rr], [rr, useless]
        fit_without, fit_with = (arx.fit_of(arx.fit_model(qt, each, 9).residual) for each in inputs)
        held_without, held_with = (arx.fit_of(arx.held_out_residual(qt, each, 9)) for each in inputs)
        assert fit_with > fit_without
        assert held_with < held_without


def test_a_real_third_input_raises_the_held_out_fit_and_beats_its_surrogates():
    qt, rr, breathing = scaled_system(0, breathing_gain=0.5)
    without, with_it = (arx.fit_of(arx.held_out_residual(qt, each, 9)) for each in ([rr], [rr, breathing]))
    assert with_it > without + 0.1
    fit = arx.fit_of(arx.fit_model(qt, [rr, breathing], 9).residual)
    assert arx.surrogate_fits(qt, rr, breathing, 9, 10).max() < fit - 0.05


def test_pure_noise_seems_to_fit_until_beats_are_held_out():
    qt, *inputs = map(arx.standardized, np.random.default_rng(2).normal(size=(3, 250)))
    assert 0.2 < arx.fit_of(arx.fit_model(qt, inputs, 19).residual) < 0.45
    assert arx.fit_of(arx.held_out_residual(qt, inputs, 19)) < 0


def test_the_two_fit_measures_differ_by_a_square_root():
    residual = np.array([0.6, -0.6])
    assert (arx.fit_of(residual), arx.nrmse_fit_of(residual)) == pytest.approx((0.64, 0.4))


@pytest.mark.parametrize(("a", "d", "stable"), [(0.9, 0.5, True), (1.1, 0.5, False), (0.5, -1.2, False)])
def test_a_pole_outside_the_unit_circle_is_unstable(a, d, stable):
    assert arx.ArxModel(np.array([a]), np.zeros((1, 2)), np.array([d]), np.zeros(9)).stable is stable


def test_residual_tests_pass_white_noise_and_fail_what_a_model_missed():
    white, rr = np.random.default_rng(0).normal(size=(2, 250))
    assert arx.is_white(white)
    assert arx.is_independent(white, [rr])
    assert not arx.is_white(white + np.roll(white, 3))
    assert not arx.is_independent(white + sum(np.roll(rr, lag) for lag in (1, 2, 3)), [rr])


@pytest.mark.parametrize("length", [250, 251])
def test_a_surrogate_keeps_the_spectrum_and_loses_the_timing(length):
    rng = np.random.default_rng(0)
    series = rng.normal(size=length)
    copy = arx.phase_randomized(series, rng)
    assert np.abs(np.fft.rfft(copy)) == pytest.approx(np.abs(np.fft.rfft(series)))
    assert abs(np.corrcoef(series, copy)[0, 1]) < 0.3
