"""Waves beside the ECG of a file."""

import edfio
import numpy as np
import pytest
import scipy.io
import wfdb
from hypothesis import given
from hypothesis import strategies as st

import qtvlive
from qtvlive.sources.live.lsl import LslChannel, choose_waves, split_at_jumps
from qtvlive.sources.waves import wave_kind
from qtvlive.store.opening import open_case
from qtvlive.stream import Wave
from tests.sources.formats.files import ecg_mv, edf_signal, read, write_wfdb, write_xdf, xdf_stream

MV = ecg_mv(8)
RAMP = np.arange(len(MV)) % 70 + 1.0
KINDS = {
    "pressure": ["ABP", "ART", "ART1", "Arterial BP", "BP", "Pressure", "ABP (mmHg)", "Solar8000M/ART"],
    "pleth": ["PLETH", "PPG_raw", "Plethysmogram"],
    "respiration": ["RESP", "Resp (chest)", "RSP"],
    None: ["CVP", "PAP", "NIBP", "NBP", "Cuff BP", "Pulmonary arterial", "ART_MBP", "ABPSys", "ABP mean", "Pressure 1",
           "Airway pressure", "Resp rate", "PLETH_HR", "artifact", "response", "start"],
}  # fmt: skip


@pytest.mark.parametrize("kind", KINDS)
def test_a_wave_is_known_by_its_name(kind):
    assert {name: wave_kind(name) for name in KINDS[kind]} == dict.fromkeys(KINDS[kind], kind)


@given(st.sampled_from([(500, 62.5), (360, 125), (250, 250), (496, 31)]), st.integers(0, 10**12), st.integers(1, 199))
def test_each_held_value_is_taken_once_however_the_blocks_are_cut(rates, start, cut):
    fs, wave = rates[0], Wave("ABP", "pressure", rates[1])
    held = np.array([(start + n) * round(2 * wave.fs) // (2 * fs) for n in range(200)])
    parts = wave.thinned(held[:cut], start, fs), wave.thinned(held[cut:], start + cut, fs, with_first=False)
    assert np.concatenate(parts).tolist() == list(range(held[0], held[-1] + 1))


def split_record(folder, name="rec"):
    """The ECG has two samples a frame, and the others one, in a file of their own."""
    np.rint(400 * MV).astype("<i2").tofile(folder / f"{name}.dat")
    np.repeat(RAMP[:1000, None], 3, axis=1).astype("<i2").tofile(folder / f"{name}_more.dat")
    more = (f"{name}_more.dat 16 1/mmHg 16 0 0 0 0 {label}" for label in ("CVP", "BP", "ART"))
    lines = [f"{name} 4 125 1000", f"{name}.dat 16x2 400/mV 16 0 0 0 0 II", *more]
    (folder / f"{name}.hea").write_text("\n".join(lines))
    return folder / f"{name}.hea"


def test_a_wfdb_wave_has_its_own_rate_and_is_no_part_of_the_inputs_hash(tmp_path):
    got = read(path := split_record(tmp_path))
    assert got.waves == (Wave("ART", "pressure", 125, "mmHg"),)
    assert "not used: CVP, BP;" in got.told
    assert [each.name for each in got.files] == ["rec.hea", "rec.dat"]
    part = qtvlive.read(path, start=1.004, duration=2).waves["pressure"]
    assert (part.first_s, part.values.tolist()) == (1, RAMP[125:376].tolist())


@pytest.mark.parametrize(
    ("kept", "words"), [(None, "ART cannot be shown"), (0, "cut short"), (300, "part of ART is missing")]
)
def test_a_wave_that_cannot_be_read_is_named_and_costs_no_ecg(tmp_path, kept, words):
    path, more = split_record(tmp_path), tmp_path / "rec_more.dat"
    more.unlink() if kept is None else more.write_bytes(more.read_bytes()[: 6 * kept])
    ecg = qtvlive.read(path)
    assert np.array_equal(ecg.samples, MV)
    assert words in "".join(ecg.notes)
    assert [np.isfinite(each.values).sum() for each in ecg.waves.values()] == [kept] * bool(kept)


def test_a_segment_with_only_a_wave_is_still_a_gap(tmp_path):
    write_wfdb(tmp_path, np.c_[RAMP, MV], names=["ABP", "II"], units=["mmHg", "mV"], name="both")
    write_wfdb(tmp_path, RAMP[:, None], names=["ABP"], units=["mmHg"], name="wave")
    write_wfdb(tmp_path, MV, name="lead")
    (tmp_path / "layout.hea").write_text("layout 2 250 0\n~ 0 400/mV 16 0 0 0 0 II\n~ 0 400/mmHg 16 0 0 0 0 ABP\n")
    (tmp_path / "all.hea").write_text("all/4 2 250 6000\nlayout 0\nboth 2000\nwave 2000\nlead 2000\n")
    assert read(tmp_path / "all.hea").gaps == [2000]
    values = qtvlive.read(tmp_path / "all.hea").waves["pressure"].values
    np.testing.assert_array_equal(values, np.append(RAMP, [np.nan] * 4000))


def test_an_edf_wave_goes_through_an_analysis_into_the_export_at_its_own_rate(tmp_path):
    def signal(label, count, unit=""):
        scale = {"physical_range": (-32768, 32767), "physical_dimension": unit}
        return edfio.EdfSignal(np.resize(RAMP, count), count / 8, label=label, **scale)

    signals = [signal("Resp", 8), signal("Resp chest", 500), edf_signal(MV[:, 0]), signal("ABP", 4000, "mmHg")]
    edfio.Edf(signals, data_record_duration=2).write(tmp_path / "night.edf")
    qtvlive.analyze(tmp_path / "night.edf", out=tmp_path / "out")
    pressure, breathing = open_case(tmp_path / "out").waves((2, 4))
    assert (pressure[:5], breathing[:5]) == (
        ("ABP", "pressure", 250, "mmHg", 2),
        ("Resp chest", "respiration", 62.5, "", 2),
    )
    assert np.array_equal(breathing.values, RAMP[125:250])
    qtvlive.write_export(tmp_path / "out", edf=True)
    exported = edfio.read_edf(tmp_path / "out" / "night" / "night_annotated.edf").signals
    assert [(each.label, each.sampling_frequency) for each in exported] == [
        ("ECG", 250),
        ("ABP", 250),
        ("Resp chest", 62.5),
    ]
    np.testing.assert_allclose(exported[2].data, RAMP[:500], atol=0.002)


def test_a_tables_wave_changes_nothing_of_its_ecg(tmp_path):
    cells = [
        ("" if n in (900, 1999) else mv, "oops" if n == 500 else value)
        for n, (mv, value) in enumerate(zip(MV[:, 0], RAMP, strict=True))
    ]
    for name in ("ABP (mmHg)", "CVP"):
        (tmp_path / f"{name}.csv").write_text(f"ECG (mV),{name}\n" + "".join(f"{a},{b}\n" for a, b in cells))
    ecg, alone = (qtvlive.read(tmp_path / f"{name}.csv", fs=250) for name in ("ABP (mmHg)", "CVP"))
    np.testing.assert_array_equal(ecg.samples, alone.samples)
    assert (ecg.waves["pressure"].unit, alone.waves) == ("mmHg", {})
    np.testing.assert_array_equal(ecg.waves["pressure"].values[499:502], [RAMP[499], np.nan, RAMP[501]])
    qtvlive.analyze(tmp_path / "ABP (mmHg).csv", fs=250, out=tmp_path / "out")  # which cannot seek, and so is spooled
    np.testing.assert_array_equal(open_case(tmp_path / "out").waves((3, 5))[0].values[:100], RAMP[750:850])


def test_only_a_wave_whose_times_are_those_of_the_ecg_is_taken_from_xdf_and_matlab(tmp_path):
    stamps = np.arange(len(MV)) / 250
    ours = xdf_stream(1, "Board", "ECG", 250, np.c_[1000 * MV, RAMP], stamps, labels=["II", "PPG"])
    write_xdf(tmp_path / "x.xdf", ours, xdf_stream(2, "Belt", "Other", 250, RAMP[:, None], stamps, labels=["Resp"]))
    scipy.io.savemat(tmp_path / "x.mat", {"ecg": MV, "ppg": RAMP, "resp": RAMP[:400], "fs": 250})
    for name, why in (("x.xdf", "another stream"), ("x.mat", "its rate is unknown")):
        ecg = qtvlive.read(tmp_path / name)
        assert list(ecg.waves) == ["pleth"]
        assert np.array_equal(ecg.waves["pleth"].values, RAMP)
        assert why in "".join(ecg.notes)


def test_an_lsl_wave_is_known_by_its_label_or_type_and_is_cut_with_the_ecg():
    channels = [
        LslChannel(*each) for each in [("II", "", ""), ("ch2", "PPG", ""), ("CVP", "BP", ""), ("ART", "", "mmHg")]
    ]
    assert choose_waves(channels, [0], 250) == {3: Wave("ART", "pressure", 250, "mmHg"), 1: Wave("PPG", "pleth", 250)}
    pieces = split_at_jumps(MV[:4], np.array([0, 1, 5, 6]) / 250, 250, 0, RAMP[:4, None])
    assert [piece.waves[:, 0].tolist() for piece in pieces] == [[1, 2], [3, 4]]


@pytest.mark.parametrize("name", ["challenge-2015/v348s", "challenge-2014/1003", "drivedb/drive17a"])
def test_the_waves_of_a_real_record_are_what_wfdb_reads(real_record, name):
    waves = qtvlive.read(header := real_record(name), duration=60).waves.values()
    assert waves
    for wave in waves:
        record = wfdb.rdrecord(str(header.with_suffix("")), channel_names=[wave.name], smooth_frames=False)
        assert wave.fs == record.fs * record.samps_per_frame[0]
        np.testing.assert_array_equal(wave.values, record.e_p_signal[0][: round(60 * wave.fs)])
