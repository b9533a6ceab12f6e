"""What holds for every monitor, from its emulator to a source's items."""

import random
from contextlib import suppress

import numpy as np
import pytest

import qtvlive
from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import MONITORS, ge, philips_wire
from qtvlive.sources.hospital.assembly import Assembly
from qtvlive.sources.hospital.base import WaveRun
from qtvlive.stream import Action, Gap, Notice, Theirs
from tests.sources.hospital.bench import Bench, items_of, of_kind, row_at, streams, timeline

each_monitor = pytest.mark.parametrize("device", MONITORS)


def expected(bench, info, count):
    first_s = min(run.start_s for run in of_kind(bench.said, WaveRun) if run.kind == "ecg")
    if bench.device == "ge":  # which counts from its first record
        first_s = bench.monitor.taken * 0.2 - count / info.fs
    first_s -= 0.256 * (bench.device == "philips")
    return np.array([row_at(first_s + sample / info.fs) for sample in range(count)])


@each_monitor
def test_leads_and_waves_keep_their_values_and_their_time_across_lost_blocks(device, tmp_path):
    bench = Bench(device).run(12).run(3, lost=True).run(8)
    info, items = bench.captured(tmp_path)
    ecg, waves = timeline(items), timeline(items, "waves")
    truth, is_gap = expected(bench, info, len(ecg)), np.isnan(ecg[:, 0])
    assert info.lead_names[0] == "II"
    assert [gap.samples / info.fs for gap in of_kind(items, Gap)] == [pytest.approx(3, abs=0.26)]
    assert ecg[~is_gap] == pytest.approx(truth[~is_gap, : ecg.shape[1]], abs=0.015)
    assert waves[-1000:, 0] == pytest.approx(truth[-1000:, 3], abs=1)
    assert all(np.corrcoef(waves[-1500:, n], truth[-1500:, 3 + n])[0, 1] > 0.999 for n in (1, 2))
    assert info.simulator == (device != "ge")


@each_monitor
def test_the_bytes_may_be_cut_anywhere(device):
    data = b"".join((bench := Bench(device).run(7)).sent)
    decoder, lots, said, at = MONITORS[device](SourceOptions()), random.Random(0), [], 0
    while at < len(data):
        said += decoder.feed(data[at : (at := at + lots.choice([1, 2, 5, 300]))])
    assert streams(bench.said)
    np.testing.assert_equal(streams(said), streams(bench.said))


@each_monitor
def test_a_loose_lead_is_invalid_and_no_voltage(device, tmp_path):
    bench = Bench(device).run(8).run(2, row=lambda time_s: row_at(time_s) * [np.nan, 1, 1, 1, 1, 1]).run(3)
    info, items = bench.captured(tmp_path)
    assert np.isnan(timeline(items)).sum(axis=0)[0] / info.fs == pytest.approx(2, abs=0.02)
    assert np.nanmax(np.abs(timeline(items))) < 1.01
    assert not of_kind(items, Gap | Action)


@each_monitor
def test_a_change_of_lead_is_followed_and_learned_again(device, tmp_path):
    bench = Bench(device).run(8)
    if device == "ge":
        bench.monitor.lead_labels[0] = 3
    else:
        bench.monitor.lead_codes[0] = 0x13D
    _, items = bench.run(8).captured(tmp_path)
    assert of_kind(items, Action) == [Action("change_lead", {"lead": 1, "name": "III"})]
    assert np.isfinite(timeline(items)).all()
    alarms = qtvlive.analyze(tmp_path / "capture", device=device).alarms
    assert alarms.detail.str.contains("lead II was changed to III").any()


@pytest.mark.parametrize("device", ["philips", "hl7"])
def test_a_change_of_patient_is_told_once_and_no_output_has_their_id(device, tmp_path):
    bench = Bench(device).run(8)
    bench.monitor.patient = "OTHER-4711"
    _, items = bench.run(8).captured(tmp_path)
    assert [each.name for each in of_kind(items, Action)] == ["relearn", "reset_baseline"]
    assert main(["analyze", str(tmp_path / "capture"), "--device", device, "--out", str(tmp_path / "out")]) == 0
    assert main(["report", str(tmp_path / "out")]) == 0
    written = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*.*"))
    assert b"patient has changed" in written
    assert b"OTHER-4711" not in written


@each_monitor
def test_their_rate_and_alarms_are_passed_on_as_theirs(device, tmp_path):
    def beating(bpm):
        return lambda time_s: np.full(6, float(time_s * bpm / 60 % 1 < 0.05))

    _, items = Bench(device).run(14, row=beating(150)).run(14, row=beating(75)).captured(tmp_path)
    said = [(each.hr_bpm, each.alarms) for each in of_kind(items, Theirs)]
    assert (150, ("HR high",)) in said
    assert said[-1] == (75, ())
    assert not [each for each in of_kind(items, Notice) if each.active and each.kind != "info"]


@each_monitor
def test_a_span_of_a_capture_and_a_capture_of_something_else(device, tmp_path):
    bench = Bench(device).run(12)
    (info, whole), (_, part) = bench.captured(tmp_path), bench.captured(tmp_path, start_s=2.1, duration_s=3)
    np.testing.assert_equal(timeline(part), timeline(whole)[round(2.1 * info.fs) :][: round(3 * info.fs)])
    with pytest.raises(InputError, match="past the end"):
        bench.captured(tmp_path, start_s=50)
    with pytest.raises(InputError, match=f"holds no {device} data"):
        items_of(b"time,ecg\n0,1\n", device, tmp_path)


def spoilt(device, sent, lots):
    """Damage under a sound frame too, as a checksum would keep all of it from the parser."""

    def mutated(data):
        data = bytearray(data)
        for _ in range(lots.choice([0, 0, 1, 2, 20])):
            at, junk = lots.randrange(len(data) or 1), lots.choice([b"", b"\0", b"\xff\xff", b"|", b"^", b"9e99", b"-"])
            data[at : at + lots.choice([0, 1, 1, 2])] = lots.choice([junk, lots.randbytes(lots.choice([1, 1, 2]))])
        return bytes(data)

    for data in sent:
        if device == "philips":
            data = b"".join(philips_wire.framed(mutated(each)) for each in philips_wire.SerialFrames().feed(data))
        elif device == "ge":
            records = ge.GeRecords().feed(data)
            data = b"".join(
                ge.framed(kind, [(k, mutated(x[:500])) for k, x in own[:2]], n) for kind, n, _, own in records
            )
        yield mutated(data) if device == "hl7" or lots.random() < 0.1 else data
        yield lots.randbytes(lots.choice([0, 0, 0, 100]))


def fuzz(device, sent, seed):
    """Returns how many samples came through."""
    decoder, count = MONITORS[device](SourceOptions(device=f"{device}:1")), 0
    assembly = Assembly(decoder.waves, (), "fuzz")
    for data in spoilt(device, sent, random.Random(seed)):
        with suppress(InputError):
            pieces = [piece for said in decoder.feed(data) for piece in assembly.add(said, 0)]
            decoder.requests(count)
            if assembly.has_ecg and not assembly.fs:
                assembly.choose()
            for piece in [*pieces, *(assembly.take(0) if assembly.fs else ())]:
                assert piece.lost >= 0
                assert piece.samples.shape[1] == len(assembly.lead_names)
                assert not np.isinf(piece.samples).any()
                count += len(piece.samples)
    return count


@each_monitor
def test_any_bytes_are_survived(device):
    sent = Bench(device).run(9).sent
    assert sum(fuzz(device, sent, seed) for seed in range(60)) > 10_000


@each_monitor
def test_an_endless_message_takes_bounded_memory(device):
    bench = Bench(device).run(7)
    for _ in range(40):
        assert not bench.host.feed(b"MSH" * 30_000)
    reader = {"philips": lambda x: x._frames._frames, "ge": lambda x: x._records._frames, "hl7": lambda x: x._splitter}
    assert len(reader[device](bench.host)._unread) <= 1 << 20
    before = len(bench.said)
    assert len(bench.run(2).said) > before
