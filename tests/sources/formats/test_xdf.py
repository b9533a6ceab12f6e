import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from qtvlive.sources.formats import base
from tests.sources.formats.files import ecg_mv, read, write_xdf, xdf_stream

MV = ecg_mv(20, fs=130)
TIME = 5000 + np.arange(len(MV)) / 130
MARKERS = xdf_stream(1, "Events", "Markers", 0, ["start", "stop"], TIME[[0, -1]])


def polar(number=2, name="Polar H10", fs=130, kept=slice(None)):
    return xdf_stream(number, name, "ECG", fs, 1000 * MV[kept], TIME[kept])


@pytest.mark.parametrize("stated_fs", [130, 0])
def test_the_ecg_stream_is_found_behind_markers_and_others(tmp_path, stated_fs):
    motion = xdf_stream(3, "Motion", "ACC", 130, np.ones((200, 3)), TIME[:200], "g", "xyz")
    got = read(write_xdf(tmp_path / "a.xdf", MARKERS, motion, polar(fs=stated_fs)))
    assert (got.fs, got.lead_names, got.calibrated) == (130, ("Polar H10",), True)
    assert_allclose(got.samples, MV, atol=1e-6)


def test_lost_samples_are_a_gap_also_in_a_compressed_file(tmp_path):
    path = write_xdf(tmp_path / "a.xdfz", polar(kept=np.r_[:1000, 1073 : len(MV)]))
    path.write_bytes(gzip.compress(path.read_bytes()))
    got = read(path)
    assert (got.fs, got.gaps) == (130, [73])
    assert_allclose(got.samples[1073:], MV[1073:], atol=1e-6)


def test_between_two_ecg_streams_the_user_chooses(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", polar(1, "left"), polar(2, "right"))
    with pytest.raises(InputError, match="--lead from left, right"):
        read(path)
    with pytest.raises(InputError, match="one stream"):
        read(path, leads=("left", "right"))
    assert read(path, leads=("right",)).lead_names == ("right",)


def test_a_rate_that_the_stamps_contradict_is_not_believed(tmp_path):
    with pytest.raises(InputError, match="states 200 Hz, but its time stamps show 130 Hz; add --fs"):
        read(write_xdf(tmp_path / "a.xdf", polar(fs=200)))


def test_a_file_that_is_cut_short_gives_what_it_has_and_says_so(tmp_path):
    got = read(write_xdf(tmp_path / "a.xdf", polar()[:-500]))
    assert_allclose(got.samples, MV[:-100], atol=1e-6)
    assert "cut short" in got.told


def test_a_file_without_samples_or_over_the_limit_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="no stream with samples"):
        read(write_xdf(tmp_path / "a.xdf", MARKERS))
    monkeypatch.setattr(base, "MAX_LOADED_BYTES", 1000)
    with pytest.raises(InputError, match="limit for XDF"):
        read(write_xdf(tmp_path / "a.xdf", polar()))


def test_a_unit_may_be_a_power_of_ten(tmp_path):
    mv = ecg_mv()
    got = read(write_xdf(tmp_path / "a.xdf", xdf_stream(1, "H10", "ECG", 250, 1000 * mv, np.arange(1000) / 250, "-6")))
    assert got.calibrated
    assert_allclose(got.samples, mv, atol=1e-6)


def test_missing_rows_are_told_though_the_span_ends_before_the_file(tmp_path):
    kept = np.r_[:1000, 1250:5000]
    stream = xdf_stream(1, "amp", "ECG", 250, 1000 * ecg_mv(20)[kept], 100 + kept / 250)
    assert read(write_xdf(tmp_path / "gap.xdf", stream), duration_s=10).told.count("rows are missing in 1 ") == 1
