import gzip
import struct
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qtvlive
from qtvlive.errors import InputError
from qtvlive.research.inputs import expand
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Block
from tests.sources.formats.files import damaged, ecg_mv, is_read_or_refused, read

T0, FS = 1_700_000_000.0, 500
MV = ecg_mv(8, FS)[:, 0]
COUNTS = np.rint((MV + 40.96) / 0.005).astype("<u2")
WORKED = (
    "56495441 03000000 0A00" + "00" * 10 + "00 35000000 0100 01 06 02000000 4949 02000000 6D56" + "00" * 12
    + "0000FA43 7B14AE47E17A743F 7B14AE47E17A44C0 01 00000000 01 14000000 0A00 0000000084D7D741 0100 02000000 0020 C020"
)  # fmt: skip


def text(value):
    return struct.pack("<I", len(value)) + value.encode()


def packet(kind, data):
    return struct.pack("<BI", kind, len(data)) + data


def device(number, name):
    return packet(9, struct.pack("<I", number) + text(name) + text("Mrs Jones") + text("COM1"))


def track(number=1, name="ECG_II", fs=FS, form=6, gain=0.005, offset=-40.96, unit="mV", of=1, kind=1):
    scale = struct.pack("<12xfddBI", fs, gain, offset, 0, of)
    return packet(0, struct.pack("<HBB", number, kind, form) + text(name) + text(unit) + scale)


def record(values, at_s=0.0, number=1):
    return packet(1, struct.pack("<HdHI", 10, T0 + at_s, number, len(values)) + values.tobytes())


def records(values=COUNTS, at_s=0.0, number=1, fs=FS):
    size = fs // 5
    return [record(values[at : at + size], at_s + at / fs, number) for at in range(0, len(values), size)]


def stream(*packets, packed=False):
    rest = bytes(26) + b"\1" if packed else bytes(10)
    return b"VITA" + struct.pack("<IH", 3, len(rest)) + rest + b"".join(packets)


@pytest.fixture
def write(tmp_path):
    def written(*packets, **how):
        (path := tmp_path / "case.vital").write_bytes(gzip.compress(stream(*packets, **how), 1))
        return path

    return written


def same(got, wanted=MV):
    np.testing.assert_allclose(got.samples[:, 0], wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "samples", "beats", "span"), [("218s", 109_056, 218, (-0.2, 0.745)), ("35s", 17_536, 35, (-0.185, 0.76))]
)
def test_the_captures_give_their_published_figures(capture, name, samples, beats, span):
    ecg = qtvlive.read(path := capture(f"intellivue-demo-{name}.vital"))
    assert (ecg.lead_names, ecg.fs, len(ecg.samples), ecg.calibrated) == (["ECG_II"], 500, samples, True)
    assert (ecg.samples.min(), ecg.samples.max()) == pytest.approx(span, abs=1e-5)
    waves = [(each.name, each.fs, np.isfinite(each.values).sum()) for each in ecg.waves.values()]
    assert waves == [("ABP", 125, samples / 4), ("PLETH", 125, samples / 4), ("RESP", 62.5, samples / 8)]
    pressure = ecg.waves["pressure"]
    assert (pressure.unit, pressure.values.min(), pressure.values.max()) == ("mmHg", 70, 120.25)
    r_waves_s = np.flatnonzero(np.diff((ecg.samples[:, 0] > 0.5).astype(int)) == 1) / 500
    assert len(r_waves_s) == beats
    result = qtvlive.analyze(path)
    assert len(result.beats) >= sum(r_waves_s < samples / 500 - 0.4)  # the end of the file cuts the last beat short
    assert result.beats.rr_ms.median() == pytest.approx(1000, abs=1)


def test_a_pressure_that_starts_before_the_ecg_in_a_capture_keeps_its_place(capture):
    path = capture("intellivue-demo-35s.vital")
    whole, beside = qtvlive.read(path, lead="ABP"), qtvlive.read(path)
    assert len(whole.samples) == 4480
    assert (beside.start_time - whole.start_time).total_seconds() == pytest.approx(0.768, abs=0.002)
    assert np.array_equal(whole.samples[96:, 0], beside.waves["pressure"].values)


def test_the_worked_stream_is_read_whatever_the_file_is_called(tmp_path):
    (tmp_path / "x.gz").write_bytes(gzip.compress(bytes.fromhex(WORKED)))
    got = read(tmp_path / "x.gz")
    assert (got.lead_names, got.fs, got.start_time) == (("II",), 500, datetime.fromtimestamp(1_600_000_000, UTC))
    same(got, [0, 0.96])


def test_a_lost_record_is_a_gap_and_jitter_or_a_repeat_is_none(write):
    late = np.tile([0, 0.04, -0.03, 0.02], 10) + 0.15 * (np.arange(40) == 20)
    parts = [record(COUNTS[100 * n :][:100], n / 5 + late[n]) for n in range(40)]
    same(read(write(track(), *parts[:5], *parts[4:])))
    got = read(write(track(), *records()[:10], *records()[11:]))
    assert got.gaps == [100]
    same(got, np.where(np.arange(len(MV)) // 100 == 10, np.nan, MV))


@pytest.mark.parametrize("leap_s", [-3600, 200_000])
def test_a_clock_that_was_set_gives_a_short_gap_and_a_note(write, leap_s):
    got = read(write(track(), *records(), *records(at_s=leap_s), *records(at_s=leap_s + 10)))
    assert (got.gaps, len(got.samples)) == ([FS, 2 * FS], 3 * len(MV) + 3 * FS)
    assert "time goes back or leaps" in got.told


@pytest.mark.parametrize(
    ("form", "kind", "filler"), [(6, "<u2", 65535), (5, "<i2", -32768), (7, "<i4", -(2**31)), (1, "<f4", np.nan)]
)
def test_the_fillers_of_a_packed_file_are_a_gap(write, form, kind, filler):
    values = np.tile(MV if form == 1 else COUNTS, 30).astype(kind)  # longer than is read at a time
    values[1000:1700] = filler
    got = read(write(track(form=form), record(values), packed=True))
    assert got.gaps == [700]
    same(got, np.where((np.arange(len(values)) - 1000) // 700 == 0, np.nan, np.tile(MV, 30)))


def test_a_track_that_is_described_again_keeps_its_records_and_takes_its_new_scale(write):
    halved = track(gain=0.0025), *records(2 * COUNTS, 8)
    renumbered = track(7), *records(at_s=16, number=7)
    got = read(write(track(), *records(), *halved, *renumbered))
    assert (got.lead_names, got.gaps) == (("ECG_II",), [])
    same(got, np.tile(MV, 3))


def test_a_track_with_no_gain_is_not_taken_for_millivolts(write):
    assert not read(write(track(gain=0), *records())).calibrated


@pytest.mark.parametrize("cut", ["zipped", "packet", "checksum"])
def test_a_damaged_file_gives_what_it_has_and_says_so(write, cut):
    path, plain = write(), stream(track(), *records())
    whole = gzip.compress(plain)
    kept = {"zipped": whole[: len(whole) // 2], "packet": gzip.compress(plain[:-51]), "checksum": whole[:-8] + bytes(8)}
    path.write_bytes(kept[cut])
    got = read(path)
    assert "cut short or damaged" in got.told
    assert len(got.samples) > len(MV) / 4
    same(got, MV[: len(got.samples)])


def test_waves_keep_their_own_times_and_one_device_gives_the_leads(write, tmp_path):
    ramp = np.arange(1000, dtype="<f4")
    described = [device(1, "Intellivue"), device(2, "Bx50"), track(), track(2, "ECG1", of=2)]
    described += [track(3, "ART", 125, 1, unit="mmHg", of=2), track(4, "PLETH", 125, 1), track(5, "CVP", 125, 1)]
    event = track(6, "EVENT", kind=5), packet(1, struct.pack("<HdHI", 10, T0, 6, 0) + text("Mrs Jones wakes"))
    waves = record(ramp, -2, 3), record(ramp, 4, 4), record(ramp, 0, 5), record(COUNTS[:900], 0, 2)
    ecg = qtvlive.read(path := write(*described, *event, packet(77, b"later"), *waves, *records()))
    assert (ecg.lead_names, len(ecg.samples)) == (["Intellivue/ECG_II"], len(MV))
    np.testing.assert_array_equal(ecg.waves["pressure"].values, np.append(ramp[250:], [np.nan] * 250))
    np.testing.assert_array_equal(ecg.waves["pleth"].values, np.append([np.nan] * 500, ramp[:500]))
    assert "not used: Bx50/ECG1, Intellivue/CVP;" in "".join(ecg.notes)
    assert np.array_equal(qtvlive.read(path, lead="Intellivue/CVP").samples[:, 0], ramp)
    qtvlive.analyze(path, out=tmp_path / "out")
    qtvlive.write_export(tmp_path / "out", edf=True)
    assert not any(b"Jones" in each.read_bytes() for each in (tmp_path / "out").rglob("*.*"))
    assert [each.source for each in expand(str(tmp_path), tmp_path / "out", (), print)] == [str(path)]


def test_a_long_packed_file_is_never_in_memory(write):
    values = np.tile(COUNTS, 4000)
    path = write(track(), record(values), packed=True)
    tracemalloc.start()
    try:
        with open_source(str(path)) as source:
            source.seek(0)
            count = sum(len(item.samples) for item in source.items() if isinstance(item, Block))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == len(values)
    assert peak < values.nbytes / 2


@pytest.mark.parametrize("content", [b"", b"VITA", gzip.compress(b"other"), gzip.compress(stream(track()))])
def test_a_file_with_no_wave_is_refused(tmp_path, content):
    (tmp_path / "x.vital").write_bytes(content)
    with pytest.raises(InputError, match=r"not a Vital Recorder file|holds no wave"):
        read(tmp_path / "x.vital")


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 500), st.integers(0, 8), st.binary(max_size=8)), max_size=6), st.booleans())
def test_any_bytes_are_read_or_refused(tmp_path_factory, edits, packed):
    tracks = device(1, "a"), track(), track(2, "ABP", 125)
    plain = stream(*tracks, *(record(COUNTS[:10], n / 50, 1 + n % 2) for n in range(8)), packed=packed)
    path = tmp_path_factory.getbasetemp() / "any.vital"
    for content in (gzip.compress(damaged(plain, edits)), damaged(gzip.compress(plain, mtime=0), edits)):
        path.write_bytes(content)
        assert is_read_or_refused(path)


def test_a_philips_marker_is_no_voltage_and_an_early_stamp_no_break(write):
    counts = np.full(FS, 8192, "<u2")
    marked = np.where(np.arange(FS) == 7, 0x8004, counts).astype("<u2")
    got = read(write(track(), record(marked), record(counts, 1.2), record(counts, 1.85), record(counts, 3)))
    assert (len(got.samples), np.flatnonzero(np.isnan(got.samples)).tolist()) == (4 * FS, [7])
