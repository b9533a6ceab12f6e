"""Floors on a few real records, just under what the shipped models reach. These records were used in development."""

from functools import cache

import numpy as np
import pytest

from qtvlive.options import Options
from qtvlive.research.cohort import CohortRow
from qtvlive.research.compare import NN_PLUS_PN, measure
from qtvlive.research.evaluate import alarm_rate, result_by_record, score_record
from qtvlive.research.loading import case_of
from qtvlive.research.records import ListedRecord
from qtvlive.research.references import read_references
from qtvlive.spans import inside
from qtvlive.store.frames import column
from replay.validation.bench import cohort
from replay.validation.measuring import score_in_noise, track
from replay.validation.signals import Ecg
from replay.validation.stay import half_hours
from replay.validation.warnings import drift_delays_s
from tests.watching import watch

HEALTHY = ("qtdb/sel16273", "qtdb/sel16483", "qtdb/sel16795", "qtdb/sel17453")


@cache
def analysis(header):
    return case_of(str(header), Options()), read_references(header)


@pytest.fixture
def scores(real_record):
    return lambda *names: {name: score_record(*analysis(real_record(name))) for name in names}


@pytest.fixture
def to_alter(real_record):
    """A record as the validation's sections take it, and a random shift for each of its T waves."""
    real_record("nstdb/em"), real_record("nstdb/ma")

    def record_and_shifts(name, sd_ms=0):
        beats = len(read_references(real_record(name)).beats()[1])
        return {name: np.random.default_rng(0).normal(0, sd_ms, beats)}, ListedRecord(name, str(real_record(name)), [])

    return record_and_shifts


def total(scores, measure):
    return result_by_record(scores, measure).rows[None]


def test_beats_and_pvcs_in_hard_records(scores):
    figures = total(scores("mitdb/106", "mitdb/108", "mitdb/203", "mitdb/208"), "beats")
    assert min(figures.sensitivity.percent, figures.predictivity.percent) > 99.8, figures
    assert min(figures.pvc_sensitivity.percent, figures.pvc_predictivity.percent) > 98.5, figures


def test_beats_in_electrode_motion(to_alter):
    figures = total({name: score_in_noise(to_alter(name)[1]) for name in ("mitdb/106", "mitdb/115")}, "beats")
    assert min(figures.sensitivity.percent, figures.predictivity.percent) > 99.55, figures


def test_qt_agrees_with_the_cardiologist_in_healthy_people(scores):
    figures = total(scores(*HEALTHY), "qt")
    assert min(figures.measured.percent, figures.within_30ms.percent) > 94, figures
    assert figures.qt_mae_ms < 12, figures


@pytest.mark.parametrize(("name", "most_ms"), [("mitdb/102", 25), ("mitdb/108", 45)])
def test_qt_takes_no_step_when_pacing_takes_turns_or_one_leads_t_wave_changes(real_record, name, most_ms):
    beats = analysis(real_record(name))[0].beats()
    qt_ms = column(beats[beats["label"] == "N"].dropna(subset="qt_ms"), "qt_ms")
    medians_ms = np.median(np.reshape(qt_ms[: len(qt_ms) // 20 * 20], (-1, 20)), axis=1)
    assert np.abs(np.diff(medians_ms)).max() < most_ms


def test_a_guess_at_the_marks_in_a_noisy_start_does_not_outlast_the_noise(real_record):
    lead = Ecg.read(str(real_record("mitdb/108")), "1")
    samples, at = lead.samples - np.median(lead.samples), 900 * lead.fs
    off = np.full((at, 1), np.nan)
    stays = [np.vstack([before, -samples[at:]]) for before in (off, np.vstack([samples[: at - 7200], off[:7200]]))]
    fresh, ours = (column(watch(each, lead.fs).windows[102:], "qtc_ms") for each in stays)
    assert np.nanmedian(ours) == pytest.approx(np.nanmedian(fresh), abs=30)


@pytest.mark.parametrize("name", ["mitdb/106", "mitdb/115", "svdb/812"])
def test_through_a_stay_of_changed_leads_the_monitor_agrees_with_a_fresh_one(to_alter, name):
    stay = half_hours(to_alter(name)[1])
    assert min(each.same_beats.percent for each in stay) > 95
    assert np.mean([each.same_qtc.percent for each in stay]) > 90
    assert not any(each.extra_alarms for each in stay)


def test_moved_t_waves_are_tracked(to_alter):
    shifts, record = to_alter("qtdb/sel16483", 4)
    tracking = track(shifts, ["shift"], record)["shift"]
    assert tracking.gain == pytest.approx(1, abs=0.1)
    assert max(tracking.error_ms, tracking.noise_ms) < 1, tracking


def test_lability_raises_the_drift_and_noise_does_not(to_alter):
    delays = drift_delays_s(*to_alter("qtdb/sel16483", 6))
    assert 0 < delays.pop("labile") <= 600
    assert 0 < delays.pop("labile, with a mild wobble") <= 600
    assert set(delays.values()) == {np.inf}, delays


def test_the_quadrant_marker_is_higher_before_vt_than_in_healthy_people(real_record):
    def mean(names, entry):
        return np.mean([measure(*analysis(real_record(name)), entry).value(NN_PLUS_PN) for name in names])

    assert mean(("vfdb/420", "vfdb/424", "vfdb/612"), CohortRow("", onset="labels")) > mean(HEALTHY, CohortRow("")) + 5


def test_vt_and_vf_are_caught_within_seconds(scores):
    figures = total(scores("vfdb/420", "vfdb/424", "vfdb/612", "cudb/cu01", "cudb/cu03", "cudb/cu05"), "episodes")
    assert figures.within_10s.percent == 100, figures
    assert figures.median_delay_s < 2.2, figures
    assert figures.false_alarms <= 13, figures  # all in vfdb/424, whose QRS is 0.1 mV


def test_af_is_found_and_atrial_ectopy_is_not_taken_for_it(scores):
    figures = total(scores("mitdb/201", "mitdb/202", "mitdb/203", "mitdb/209"), "af")
    assert (figures.sensitivity.percent > 94.5, figures.predictivity.percent > 91) == (True, True), figures


def test_supraventricular_beats(scores):
    figures = total(scores("mitdb/209", "svdb/812", "svdb/823", "svdb/825"), "supraventricular")
    assert (figures.sensitivity.percent > 97, figures.predictivity.percent > 89) == (True, True), figures


def test_true_icu_alarms_are_kept_and_false_ones_removed(scores):
    every_eighth = sorted(entry.record for entry in cohort("development") if "challenge-2015" in entry.record)[::8]
    figures = total(scores(*every_eighth), "verdicts")
    assert (figures.true_kept.of, figures.false_removed.of) == (30, 34)
    assert (figures.true_kept.count >= 26, figures.false_removed.count >= 31) == (True, True), figures


def test_healthy_people_get_no_lethal_alarm(scores):
    assert alarm_rate(list(scores(*HEALTHY).values()), "vt", "vf", "asystole").alarms == 0


def alarm_kinds(header):
    return {alarm.kind for alarm in analysis(header)[0].alarms}


def test_a_real_pacemaker_that_stops_capturing_raises_asystole(real_record):
    case = analysis(real_record("challenge-2015/a670s"))[0]
    assert column(case.outline, "time_s").max() < 296
    assert {"asystole", "no_capture"} <= alarm_kinds(real_record("challenge-2015/a670s"))


def test_half_an_hour_of_real_muscle_twitches_seldom_passes_for_a_pacemaker(real_record):
    alarms = analysis(real_record("svdb/800"))[0].alarms
    assert len({alarm.id for alarm in alarms if alarm.kind == "no_capture"}) <= 1


def test_real_runs_of_paced_beats_are_no_vt(real_record):
    assert "vt" not in alarm_kinds(real_record("challenge-2014/42961"))


@pytest.mark.parametrize("name", ["1683", "1807"])
def test_a_steady_pressure_holds_back_asystole_during_electrosurgery(real_record, name):
    case = analysis(real_record(f"challenge-2014/{name}"))[0]
    held = [alarm for alarm in case.alarms if alarm.kind == "asystole_held"]
    assert ("asystole" in alarm_kinds(real_record(f"challenge-2014/{name}")), bool(held)) == (False, True)
    assert inside(np.array([alarm.raised_s for alarm in held]), [each[:2] for each in case.absences]).all()
