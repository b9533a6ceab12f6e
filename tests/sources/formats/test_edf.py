import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from qtvlive.sources.formats import edf
from tests.sources.formats.files import damaged, ecg_mv, edf_signal, is_read_or_refused, read, write_edf

MV = ecg_mv(6, leads=2)


def patched(path, at, new):
    data = path.read_bytes()
    path.write_bytes(data[:at] + new + data[at + len(new) :])
    return path


@pytest.mark.parametrize("name", ["a.edf", "a.bdf", "a.rec"])
def test_a_span_is_read_in_blocks(tmp_path, monkeypatch, name):
    monkeypatch.setattr(edf, "BLOCK_VALUES", 2500)
    got = read(write_edf(tmp_path / name, MV), start_s=1.5, duration_s=4)
    assert (got.fs, got.lead_names, got.rails_mv) == (250, ("ECG 1", "ECG 2"), ((-10, 10),) * 2)
    assert_allclose(got.samples, MV[375:1375], atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_an_ecg_in_volts_is_found_among_many_signals(tmp_path, encoding):
    others = [edf_signal(np.zeros(60), 10, f"C{number}") for number in range(88)]
    signals = [edf_signal(MV[:, 1], label="placeholder"), *others, edf_signal(MV[:, 0], unit="V", per_mv=0.001)]
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    got = read(patched(path, 256, "ECG Impédance".encode(encoding)))
    assert got.lead_names == ("ECG",)
    assert_allclose(got.samples[:, 0], MV[:, 0], atol=1e-9)
    assert_allclose(read(path, leads=("ecg impédance",)).samples[:, 0], MV[:, 1], atol=1e-9)
    with pytest.raises(InputError, match="differ in rate"):
        read(path, leads=("ECG", "C1"))


def test_a_record_count_of_minus_one_and_a_cut_off_last_record_lose_only_that_record(tmp_path):
    path = patched(write_edf(tmp_path / "a.edf", MV), 236, b"-1")
    path.write_bytes(path.read_bytes()[:-100])
    got = read(path)
    assert_allclose(got.samples, MV[:1250], atol=1e-9)
    assert "cut off" in got.told


@pytest.mark.parametrize("maximum", [b"-10     ", b"        ", b"n/a     "])
def test_a_broken_channel_matters_only_if_it_is_used(tmp_path, maximum):
    edfio.Edf([edf_signal(MV[:, 1], label="EEG"), edf_signal(MV[:, 0])]).write(path := tmp_path / "a.edf")
    assert_allclose(read(patched(path, 256 + 2 * 112, maximum)).samples[:, 0], MV[:, 0], atol=1e-9)
    with pytest.raises(InputError, match="no valid range or rate for EEG"):
        read(path, leads=("EEG",))


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_an_interrupted_recording_has_gaps(tmp_path, name):
    path = patched(write_edf(tmp_path / name, MV, annotations=[]), 196, b"D")
    path.write_bytes(path.read_bytes().replace(b"+5\x14", b"+9\x14").replace(b"+4\x14", b"+8\x14"))
    got = read(path, start_s=1)
    assert got.gaps == [1000]
    assert_allclose(got.samples[-500:], MV[-500:], atol=1e-9)
    path.write_bytes(path.read_bytes().replace(b"+9\x14", b"+2\x14"))
    assert "goes back" in read(path).told


@pytest.mark.parametrize(
    ("at", "new", "message"),
    [
        (252, b"9999", "limit is 1024"),
        (688, b"99999999", "over 64 MB"),
        (688, b"50000", "no whole"),
        (252, b"x", "damaged"),
    ],
)
def test_an_absurd_header_is_refused(tmp_path, at, new, message):
    with pytest.raises(InputError, match=message):
        read(patched(write_edf(tmp_path / "a.edf", MV), at, new))


FIELDS = st.sampled_from([b"0", b"-1", b"    ", b"1e308", b"1e-300", b"nan", b"9999"]) | st.binary(max_size=4)


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(46, 260), FIELDS), max_size=4), st.integers(0, 3000))
def test_a_damaged_file_is_read_or_refused_and_never_crashes(tmp_path_factory, edits, cut):
    path = patched(write_edf(tmp_path_factory.getbasetemp() / "damaged.edf", MV[:500], annotations=[]), 196, b"D")
    path.write_bytes(damaged(path.read_bytes(), [(4 * at, len(new), new) for at, new in edits])[: 4000 - cut])
    assert is_read_or_refused(path)
