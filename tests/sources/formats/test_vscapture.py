from datetime import datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qtvlive.errors import InputError
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read

PHILIPS, GE = "NOM_ECG_ELEC_POTL_AVRWaveExport.csv", "DRI_WF_ECG1WaveExport.csv"
MV, GE_MV = ecg_mv(11, 500)[: 40 * 128, 0], ecg_mv(40, 300)[:, 0]
COUNTS = np.rint(MV / 0.005 + 8192)


def philips(values=COUNTS, mark=".", computer="06-05-2024 22:30:16.120,", ticks=None):
    ticks = np.arange(40) * 2048 + 2**32 - 5 * 2048 if ticks is None else ticks
    cells = (f"{value:g}".replace(".", mark) for value in values)
    return [f"06-05-2024 22:30:15.250,{ticks[n // 128] % 2**32},{computer}{cell}," for n, cell in enumerate(cells)]


def ge(form="%H:%M:%S", mark="."):
    """It passes noon."""
    seconds = (43_180 + n // 60 // 5 for n in range(len(GE_MV)))
    clocks = (time(s // 3600, s // 60 % 60, s % 60).strftime(form) for s in seconds)
    return [f"{clock},{f'{10 * mv:.2f}'.replace('.', mark)}," for clock, mv in zip(clocks, GE_MV, strict=True)]


@pytest.fixture
def load(tmp_path):
    def loaded(name, lines):
        (tmp_path / name).write_bytes("".join(f"{line}\r\n" for line in lines).encode("utf-8-sig"))
        return read(tmp_path / name)

    return loaded


@pytest.mark.parametrize("computer", ["", "06-05-2024 22:30:16.120,"])
@pytest.mark.parametrize(("values", "mark", "words"), [(COUNTS, ".", "raw counts"), *((MV, x, "in mV") for x in ".,")])
def test_a_philips_wave_is_read_in_counts_or_millivolts(load, values, mark, words, computer):
    got = load(PHILIPS, philips(values, mark, computer))
    assert (got.lead_names, got.fs, got.calibrated, got.gaps) == (("aVR",), 500, True, [])
    assert got.start_time == datetime(2024, 5, 6, 22, 30, 15, 250_000)
    assert words in got.told
    np.testing.assert_allclose(got.samples[:, 0], MV, atol=1e-9)


@pytest.mark.parametrize(("values", "marker"), [(COUNTS, 4), (COUNTS, 0x8004), (MV, -40.94)])
def test_a_philips_marker_is_no_voltage(load, values, marker):
    got = load(PHILIPS, philips(np.where(np.arange(len(MV)) == 700, marker, values)))
    np.testing.assert_allclose(got.samples[:, 0], np.where(np.arange(len(MV)) == 700, np.nan, MV), atol=1e-9)


def test_philips_blocks_that_are_lost_or_torn_are_gaps_and_a_restart_is_told(load):
    lines = philips()
    got = load(PHILIPS, [*lines[:256], *lines[640:1300], "torn", *lines[1301:], *lines[:128]])
    assert got.gaps == [384, 128, 500]
    np.testing.assert_allclose(got.samples[1408 : len(MV), 0], MV[1408:], atol=1e-9)
    assert all(words in got.told for words in ("could not be read", "usual 128 rows", "time goes back"))


@pytest.mark.parametrize(
    ("form", "mark"), [("%H:%M:%S", "."), ("%I:%M:%S %p", "."), ("%H.%M.%S", ","), ("오후 %I:%M:%S", ",")]
)
def test_a_ge_wave_is_read_in_any_locale(load, form, mark):
    got = load(GE, ge(form, mark))
    assert (got.lead_names, got.fs, got.calibrated, got.gaps, got.notices) == (("ECG1",), 300, True, [], [])
    assert (got.start_time and got.start_time.time()) == (None if "오후" in form else time(11, 59, 40))
    np.testing.assert_allclose(got.samples[:, 0], GE_MV, atol=1e-9)


def test_a_ge_dash_is_invalid_and_a_long_loss_is_a_gap(load):
    lines = ge()
    got = load(GE, [*lines[:30], "11:59:40,-,", "11:59:40,-327.67,", *lines[32:3000], *lines[6000:]])
    assert np.flatnonzero(np.isnan(got.samples[:3000])).tolist() == [30, 31]
    assert got.gaps == [pytest.approx(3000, abs=300)]
    assert "can go unseen" in got.told


@pytest.mark.parametrize(
    ("name", "lines", "words"),
    [
        ("NOM_PLETHWaveExport.csv", philips(), "clearly an ECG"),
        ("DRI_WF_INVP1WaveExport.csv", ge(), "no ECG"),
        (GE, ["a,b", "1,2"], "no rows as VSCapture"),
    ],
    ids=["pleth", "pressure", "table"],
)
def test_another_wave_is_not_taken_for_an_ecg(load, name, lines, words):
    with pytest.raises(InputError, match=words):
        load(name, lines)


@pytest.mark.parametrize(("name", "lines"), [(PHILIPS, philips()[:400]), (GE, ge()[:1200])], ids=["philips", "ge"])
@given(edits=st.lists(st.tuples(st.integers(0, 30_000), st.integers(0, 3000), st.binary(max_size=8)), max_size=6))
def test_any_bytes_are_read_or_refused(tmp_path_factory, name, lines, edits):
    (path := tmp_path_factory.getbasetemp() / name).write_bytes(damaged("\n".join(lines).encode(), edits))
    assert is_read_or_refused(path)
