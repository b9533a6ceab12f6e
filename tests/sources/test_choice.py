"""Guessed leads, a file's own lead-off flags, and its start time."""

import csv
import json
from datetime import date, datetime, time

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources.likeness import looks_like_ecg
from tests.sources.formats.files import ecg_mv, edf_signal, read, write_wfdb, write_xdf, xdf_stream
from tests.watching import ecg_of

MV = ecg_mv(30, leads=2)
TIME_S, NOISE = np.arange(len(MV)) / 250, np.random.default_rng(0).normal(size=len(MV))
NO_ECG = {
    "noise": NOISE,
    "eeg": np.cumsum(NOISE) / 10 + np.sin(63 * TIME_S),
    "hum": np.sin(377 * TIME_S) + NOISE / 50,
    "clicks": 5.0 * (TIME_S % 0.8 < 0.03) + NOISE / 1000,
    "a switch": 5.0 * (TIME_S % 0.8 < 0.3) + NOISE / 1000,
    "a pulse wave": np.sin(np.pi * np.minimum(TIME_S % 0.8 / 0.45, 1)) ** 2 + NOISE / 1000,
    "breathing": np.sin(1.5 * TIME_S) + NOISE / 100,
    "flat": 0 * NOISE,
}


def write(folder, **columns):
    path = folder / "signals.csv"
    rows = np.column_stack([TIME_S, *columns.values()])
    np.savetxt(path, rows, "%.4f", ",", header=",".join(["time_s", *columns]), comments="")
    return path


@pytest.mark.parametrize("values", NO_ECG.values(), ids=NO_ECG)
def test_other_signals_do_not_look_like_an_ecg(values):
    assert looks_like_ecg(values, 250) is False


@pytest.mark.parametrize("fs", [100, 250, 2000])
def test_an_ecg_does_at_any_rate_and_height_and_under_hum(fs):
    values = ecg_of(20, fs=fs).samples[:, 0]
    assert looks_like_ecg(500 - 300 * (values + np.sin(np.arange(len(values)) * 100 * np.pi / fs) / 2), fs)
    assert looks_like_ecg(values[: 2 * fs], fs) is None


def test_a_guess_is_called_one_and_a_named_or_chosen_lead_is_not(tmp_path):
    told = read(write(tmp_path, value=MV[:, 0])).told
    assert ("value is a guess" in told, "no ECG is found" in told) == (True, False)
    assert "guess" not in read(write(tmp_path, value=NOISE), leads=("1",)).told
    assert "guess" not in read(write(tmp_path, ECG=NOISE)).told
    assert "D3 is a guess" in read(write_wfdb(tmp_path, MV, names=["II", "D3"])).told


def test_among_numbered_inputs_the_ecg_is_found_or_its_absence_told(tmp_path):
    assert read(write(tmp_path, ch1=NO_ECG["clicks"], ch2=NOISE, ch3=MV[:, 0])).lead_names == ("ch3",)
    assert "no ECG is found at the start of ch1" in read(write(tmp_path, ch1=NO_ECG["eeg"], ch2=NOISE)).told


def test_a_signal_that_is_named_otherwise_and_looks_like_no_ecg_is_not_taken_for_one(tmp_path):
    with pytest.raises(InputError, match=r"Button, the best guess, does not look like one; .* from Button, Flow"):
        read(write(tmp_path, Button=NO_ECG["clicks"], Flow=NOISE))
    assert read(write(tmp_path, Chest=MV[:, 0], Flow=NOISE)).lead_names == ("Chest",)


OFF = (TIME_S >= 10) & (TIME_S < 22)
LOOSE = np.where(OFF[:, None], np.round(NOISE[:, None] * 0.4) / 400, MV)


def as_edf(folder, **options):
    flag = edfio.EdfSignal(3.0 * OFF[::250], 1, label="LEADOFF", physical_range=(0, 7))
    edfio.Edf([edf_signal(LOOSE[:, 0]), flag], **options).write(folder / "rec.edf")
    return folder / "rec.edf"


def as_words(folder):
    rows = (f"{t},{mv},{off}\n" for t, mv, off in zip(TIME_S, LOOSE[:, 0], OFF, strict=True))
    (folder / "rec.csv").write_text("time,ecg,leads_off\n" + "".join(rows))
    return folder / "rec.csv"


def as_changes(folder):
    rows = [f"{t},{mv}," for t, mv in zip(TIME_S, LOOSE[:, 0], strict=True)]
    rows = ["time,ecg,lead off", *rows[:2500], "9.998,,1", *rows[2500:5500], "21.998,,0", *rows[5500:]]
    (folder / "rec.csv").write_text("\n".join(rows))
    return folder / "rec.csv"


BOTH = np.column_stack([LOOSE[:, 0], OFF])
FLAGGED = {
    "edf": as_edf,
    "true and false": as_words,
    "only its changes": as_changes,
    "two pins": lambda folder: write(folder, **{"A0": LOOSE[:, 0], "LO+": OFF & (TIME_S < 15), "LO-": OFF}),
    "wfdb": lambda folder: write_wfdb(folder, BOTH, names=["II", "Lead off"]),
    "xdf": lambda folder: write_xdf(
        folder / "a.xdf", xdf_stream(1, "Amp", "ECG", 250, BOTH, TIME_S, "-3", ["II", "LOFF"])
    ),
}


@pytest.mark.parametrize("make", FLAGGED.values(), ids=FLAGGED)
def test_a_files_lead_off_channel_flags_the_leads(tmp_path, make):
    got = read(make(tmp_path), start_s=2.5)
    assert np.concatenate(got.lead_off).tolist() == OFF[625:, None].tolist()
    assert_allclose(got.samples, LOOSE[625:, :1], atol=1e-3)


def test_a_flag_that_names_a_lead_covers_only_that(tmp_path):
    got = read(write(tmp_path, **{"ECG1": MV[:, 0], "ECG2": LOOSE[:, 1], "LOFF2": OFF}))
    assert np.concatenate(got.lead_off).sum(axis=0).tolist() == [0, OFF.sum()]


def test_a_flag_that_is_set_over_a_good_ecg_does_not_hide_it(tmp_path):
    got = read(write(tmp_path, ECG=MV[:, 0], lead_off=1 + 0 * NOISE))
    assert got.lead_off == [None] * len(got.lead_off)
    assert "set while there is an ECG" in got.told


def test_loose_electrodes_are_no_asystole_and_the_report_goes_by_the_files_clock(tmp_path):
    path = as_edf(tmp_path, recording=edfio.Recording(startdate=date(2024, 5, 6)), starttime=time(23, 59, 55))
    assert main(["analyze", str(path), "--out", str(tmp_path), "--start", "1"]) == 0
    with (tmp_path / "rec/alarms.csv").open() as file:
        assert [row["kind"] for row in csv.DictReader(file)] == ["lead_off"]
    assert json.loads((tmp_path / "rec/summary.json").read_text())["start_time"] == "2024-05-06T23:59:55"
    assert main(["report", str(tmp_path / "rec")]) == 0
    assert "2024-05-06 23:59:56 to 2024-05-07 00:00:25" in (tmp_path / "rec/report.html").read_text()


def test_an_anonymised_edf_date_is_no_start_time(tmp_path):
    assert read(as_edf(tmp_path)).start_time is None
    assert read(as_edf(tmp_path, starttime=time(8, 5))).start_time == datetime(1, 1, 1, 8, 5)
