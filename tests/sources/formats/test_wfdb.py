from datetime import datetime

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from qtvlive.sources.formats import wfdb as wfdb_format
from qtvlive.sources.formats.labels import read_labels
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read, write_wfdb

MV = ecg_mv(4, leads=2)
COUNTS = np.rint(400 * MV).astype("<i2")


def by_hand(folder, header, counts=COUNTS):
    counts.tofile(folder / "rec.dat")
    (folder / "rec.hea").write_text(header, encoding="utf-8")
    return folder / "rec"


@pytest.mark.parametrize("fmt", ["16", "212", "516"])
@pytest.mark.parametrize("name", ["rec", "rec.hea", "rec.dat"])
def test_a_span_is_read_in_blocks_by_any_of_the_records_names(tmp_path, monkeypatch, fmt, name):
    monkeypatch.setattr(wfdb_format, "BLOCK_VALUES", 602)
    write_wfdb(tmp_path, MV, fmt=fmt)
    got = read(tmp_path / name, start_s=0.5, duration_s=3)
    assert (got.fs, got.lead_names, got.start_sample) == (250, ("II", "V5"), 125)
    assert_allclose(got.samples, MV[125:875])


def test_a_matlab_signal_file_is_read(tmp_path):
    scipy.io.savemat(tmp_path / "rec.mat", {"val": COUNTS.T}, format="4")
    signal = "rec.mat 16+24 400/mV 16 0 0 0 0"
    (tmp_path / "rec.hea").write_text(f"rec 2 250 1000\n{signal} II\n{signal} V\n")
    assert_allclose(read(tmp_path / "rec.mat").samples, MV)


def test_the_ecg_need_not_be_first_and_respiration_in_millivolts_is_not_one(tmp_path):
    path = write_wfdb(tmp_path, MV[:, [0, 1, 0]], names=["RESP", "D3", "ABP"], units=["mV", "mV", "mmHg"])
    got = read(path)
    assert_allclose(got.samples[:, 0], MV[:, 1])
    assert "watched for pulses: ABP\nshown beside the ECG, and not analysed: RESP" in got.told
    assert "not used" not in got.told
    with pytest.raises(InputError, match=r'no lead "V7" in .*; it has RESP, D3, ABP'):
        read(path, leads=("V7",))


def test_several_samples_a_frame_a_year_for_a_date_and_microvolts(tmp_path):
    frames = np.column_stack([COUNTS[::4, 1], COUNTS[:, 0].reshape(-1, 4)])
    header = "rec 2 62.5 250 0:0:0 1989\nrec.dat 16 1 16 0 0 0 0 HR\nrec.dat 16x4 0.4/µV 16 0 0 0 0 ECG\n"
    got = read(by_hand(tmp_path, header, frames))
    assert got.fs == 250
    assert_allclose(got.samples[:, 0], MV[:, 0])


def test_invalid_samples_are_nan(tmp_path):
    with_hole = np.where(np.arange(1000)[:, None] == 7, np.nan, MV)
    assert_allclose(read(write_wfdb(tmp_path, with_hole, fmt="212")).samples, with_hole)


def test_a_short_signal_file_is_read_with_a_note_and_a_missing_one_is_named(tmp_path):
    path, data = write_wfdb(tmp_path, MV), tmp_path / "rec.dat"
    data.write_bytes(data.read_bytes()[:2001])
    got = read(path)
    assert_allclose(got.samples, MV[:500])
    assert "cut short" in got.told
    data.unlink()
    with pytest.raises(InputError, match=r"needs rec\.dat"):
        read(path)


def test_segments_follow_each_other_and_a_missing_one_is_a_gap(tmp_path):
    write_wfdb(tmp_path, MV, name="part")
    (tmp_path / "all.hea").write_text("all/3 2 250 2500\npart 1000\n~ 500\npart 1000\n")
    got = read(tmp_path / "all", start_s=1)
    assert got.gaps == [500]
    assert_allclose(got.samples[-1000:], MV)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("", "no record line"),
        ("rec 0 250", "without signals"),
        ("rec 99999 250", "limit is 1024"),
        ("rec 2 fast", "as its sampling rate"),
        ("rec 2 250\nrec.dat 16", "does not describe them all"),
        ("rec 1\nrec.dat 16", "add --fs"),
        ("rec 1 250\nrec.dat 16 2,5/mV", "as a gain"),
        ("rec/2 2 250\npart", "a name and a length"),
        ("rec/1 2 250\n~ 100", "only gaps"),
    ],
)
def test_an_unusable_header_is_refused_with_its_cause(tmp_path, header, message):
    with pytest.raises(InputError, match=message):
        read(by_hand(tmp_path, header))


@given(
    st.lists(
        st.tuples(st.integers(0, 99), st.integers(0, 5), st.text("0-9 x/(.\n", max_size=3).map(str.encode)), max_size=4
    )
)
def test_a_damaged_header_is_read_or_refused_and_never_crashes(tmp_path_factory, edits):
    path = write_wfdb(tmp_path_factory.mktemp("header"), MV, name="damaged")
    path.write_bytes(damaged(path.read_bytes(), edits))
    assert is_read_or_refused(path)


def test_rhythm_labels_lose_their_trailing_nul(real_record):
    notes = {label.note for label in read_labels(real_record("vfdb/424"))}
    assert "(N" in notes
    assert not any("\0" in note for note in notes)


def two_leads(record="rec 2 250", data="rec.dat", gain="400"):
    return f"{record}\n{data} 16 {gain} 16 0 0 0 0 II\n{data} 16 {gain} 16 0 0 0 0 V5\n"


@pytest.mark.parametrize("gain", ["4.0E+02(10)/mV", "+4e2(10)", "4E-1(10)/uV", "400.(10)/mV"])
@pytest.mark.parametrize("fs", ["3.6e2", "3.6E+02/1000(5)"])
def test_numbers_may_have_exponents(tmp_path, fs, gain):
    got = read(by_hand(tmp_path, two_leads(f"rec 2 {fs} 1000", gain=gain), COUNTS + 10))
    assert (got.fs, got.calibrated) == (360, True)
    assert_allclose(got.samples, MV)


@pytest.mark.parametrize("name", ["data/rec", "mitdb/100", "/home/a/rec"])
def test_a_folder_in_the_names_of_a_header_does_no_harm(tmp_path, name):
    assert_allclose(read(by_hand(tmp_path, two_leads(f"{name} 2 250", "data/rec.dat"))).samples, MV)


@pytest.mark.parametrize(
    ("base", "start"),
    [
        ("8:05:01.5 6/5/2024", datetime(2024, 5, 6, 8, 5, 1, 500_000)),
        ("23:10:00", datetime(1, 1, 1, 23, 10)),
        ("0:0:0 0/0/0", None),
        ("", None),
    ],
)
def test_the_base_time_is_the_start(tmp_path, base, start):
    assert read(by_hand(tmp_path, two_leads(f"rec 2 250 1000 {base}"))).start_time == start


def test_segments_of_a_fixed_layout_match_by_position(tmp_path):
    write_wfdb(tmp_path, MV, name="a")
    write_wfdb(tmp_path, MV, names=["V5", "MLII"], name="b")
    (tmp_path / "all.hea").write_text("all/2 2 250 2000\na 1000\nb 1000\n")
    assert_allclose(read(tmp_path / "all").samples, np.tile(MV, (2, 1)))


def test_namesakes_in_a_variable_layout_keep_their_order(tmp_path):
    def signals(data, *names):
        return "".join(f"{data} 400 16 0 0 0 0 {name}\n" for name in names)

    (tmp_path / "layout.hea").write_text("layout 3 250 0\n" + signals("~ 0", "ECG", "ECG", "RESP"))
    (tmp_path / "all.hea").write_text("all/3 3 250 2000\nlayout 0\nrec 1000\none 1000\n")
    by_hand(tmp_path, "rec 3 250 1000\n" + signals("rec.dat 16", "RESP", "ECG", "ECG"), COUNTS[:, [1, 0, 1]])
    write_wfdb(tmp_path, MV[:, :1], names=["ECG"], name="one")
    assert_allclose(read(tmp_path / "all").samples, np.concatenate([MV, MV * [1, np.nan]]))


@pytest.mark.parametrize("name", ["rec", "all"])
def test_a_wrong_checksum_is_noted(tmp_path, monkeypatch, name):
    monkeypatch.setattr(wfdb_format, "BLOCK_VALUES", 602)
    write_wfdb(tmp_path, MV)
    (tmp_path / "all.hea").write_text("all/1 2 250 1000\nrec 1000\n")
    assert read(tmp_path / name).told == read(tmp_path / name, start_s=2).told == ""
    (COUNTS + np.eye(1000, 2, 1, "<i2")).tofile(tmp_path / "rec.dat")
    assert read(tmp_path / name).told.startswith("V5 in rec.dat does not match its header's checksum")
