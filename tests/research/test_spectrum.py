import numpy as np
import pytest

from qtvlive.research.spectrum import POLICIES, qt_spectrum
from tests.research.made import beat


def swinging(hz, amplitude_ms=4.0, seconds=400):
    times = np.arange(0, seconds, 0.6)
    return [beat(t, rr_ms=600.0, qt_ms=400 + amplitude_ms * np.sin(2 * np.pi * hz * t)) for t in times]


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(("hz", "wide", "narrow"), [(0.075, "lf", "band1"), (0.275, "hf", "band5")])
def test_a_sine_puts_its_variance_in_its_band(policy, hz, wide, narrow):
    powers = qt_spectrum(swinging(hz), policy).band_powers()
    expected = dict.fromkeys(powers, 0.0) | {f"qt_{wide}_ms2": 8.0, f"qt_{narrow}_ms2": 8.0}
    assert powers == pytest.approx(expected, abs=0.15)


def test_outliers_flood_the_bands_only_when_kept():
    beats = swinging(0.075)
    for place in range(30, len(beats), 97):
        beats[place] = beats[place]._replace(qt_ms=260.0)
    spectra = {policy: qt_spectrum(beats, policy) for policy in POLICIES}
    assert {spectrum.outliers for spectrum in spectra.values()} == {7}
    high = {policy: spectrum.band_powers()["qt_hf_ms2"] for policy, spectrum in spectra.items()}
    assert high["kept"] > 30
    assert high["replaced"] < high["removed"] < 0.1


def test_removing_closes_up_time_and_replacing_keeps_it():
    beats = [each._replace(usable=place % 3 > 0) for place, each in enumerate(swinging(0.06))]
    for policy, peak_hz in (("replaced", 0.06), ("removed", 0.09)):
        spectrum = qt_spectrum(beats, policy)
        assert spectrum.frequency_hz[spectrum.density_ms2_per_hz.argmax()] == pytest.approx(peak_hz)


@pytest.mark.parametrize(
    ("beats", "reason"),
    [
        ([], "half of the beats"),
        ([each._replace(qt_ms=None) for each in swinging(0.1)], "half of the beats"),
        (swinging(0.1, seconds=60), "under 100 s"),
        (swinging(0.1)[:200] + swinging(0.1)[300:], "no beat for over 5 s"),
    ],
)
def test_an_unfit_series_has_a_reason_and_no_power(beats, reason):
    spectrum = qt_spectrum(beats, "replaced")
    assert reason in spectrum.reason
    assert set(spectrum.band_powers().values()) == {None}
