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
    assert "not used: RESP, ABP" in got.told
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
    path = write_wfdb(tmp_path_factory.getbasetemp(), MV, name="damaged")
    path.write_bytes(damaged(path.read_bytes(), edits))
    assert is_read_or_refused(path)


def test_rhythm_labels_lose_their_trailing_nul(real_record):
    notes = {label.note for label in read_labels(real_record("vfdb/424"))}
    assert "(N" in notes
    assert not any("\0" in note for note in notes)
