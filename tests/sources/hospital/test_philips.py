import struct
from itertools import pairwise

import numpy as np
import pytest

import qtvlive
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import philips_wire as wire
from qtvlive.sources.hospital.base import WaveRun
from qtvlive.sources.hospital.philips import Philips
from qtvlive.stream import ALARMS_UNKNOWN, Action, Block, Gap, Notice, Theirs
from tests.sources.hospital.bench import Bench, items_of, of_kind, streams, timeline

SCALE = bytes.fromhex("FDFF6000 FD009FFB 0000 3FFF")


def result(ticks, group, *objects, kind=wire.RESULT):
    listed = wire.listed([bytes(2) + wire.listed([b"\x02\xae" + wire.attribute_list(each) for each in objects])])
    body = wire.MDS + b"\xf1\x3b" + wire.sized(struct.pack(">4xI8xHHH", ticks % 2**32, 1, group, 0) + listed)
    message = wire.data_message(kind, 3, wire.ACTION, body)
    return wire.framed(message[:6] + wire.sized(b"\1\1" + message[8:]) if kind == wire.LINKED else message)


def block(samples, code=0x102, state=0):
    return wire.BLOCK, struct.pack(">HH", code, state) + wire.sized(np.array(samples, ">u2").tobytes())


def ecg(period, samples=(8192,) * 128, *more, first=0, **options):
    return result(first + period * 2048, wire.WAVES, [block(samples, **options), (wire.SCALE, SCALE), *more])


def test_a_frame_and_the_requests_are_as_the_guide_has_them():
    frame = bytes.fromhex(
        "C0 1101 0050 E1000002 0002 0048 0003 0007 0042 002100000000 F13B 0038 0001 0007 00100000 FFFFFFFFFFFFFFFF"
        "0001 0009 0803 0001 001E 0001 0001 0018 02AE 0001 0012"
        "096E 000E 0102 0000 0008 2000 207DE0 1F7DE1 8004 D3A9 C1"
    )
    (message,) = wire.SerialFrames().feed(frame)
    assert wire.framed(message) == frame
    assert not wire.SerialFrames().feed(frame.replace(b"\x20\x00", b"\x20\x01"))
    decoder = Philips(SourceOptions())
    assert not decoder.feed(frame)  # until its scale has come
    (run,) = of_kind(decoder.feed(result(0x100000, wire.WAVES, [(wire.SCALE, SCALE)])), WaveRun)
    assert run.values == pytest.approx([0, 0.96, -0.315, -0.315])
    assert run.paced.tolist() == [False, False, False, True]
    sent = wire.SerialFrames().feed(b"".join(data for _, data in Bench("philips", leads=("II",)).run(3).requests))
    assert [len(each) for each in sent[:2]] == [26, 238]
    assert sent[2].hex() == "e10000020002001400010001000e002100000000000000000d060000"
    assert "f23a0018000500140002010200024a14" in b"".join(sent).hex()


def test_it_keeps_the_monitors_pace_and_renews_its_polls_for_ever(tmp_path):
    bench = Bench("philips").run(400, row=lambda time_s: [0.0, 0, 0, 0])
    times_s = [time_s for time_s, _ in bench.requests]
    assert min(later - time_s for time_s, later in zip(times_s, times_s[4:], strict=False)) > 0.128
    assert 1 < times_s[1] - times_s[0] <= max(later - time_s for time_s, later in pairwise(times_s)) < 3
    info, items = bench.captured(tmp_path)
    assert not of_kind(items, Gap)
    assert len(timeline(items)) / info.fs > 397


def test_a_request_that_was_lost_is_made_again_and_so_is_an_association_that_was_aborted():
    bench = Bench("philips").run(5)
    bench.monitor._polls.clear()
    bench.said.clear()
    assert streams(bench.run(6).said)
    bench.monitor._heard = -1000
    bench.run(0.3).said.clear()
    assert streams(bench.run(8).said)


def test_at_19200_baud_it_asks_for_no_more_than_the_line_carries():
    bench = Bench("philips", 19200).run(30)
    assert list(streams(bench.said)) == [("II", 500)]
    assert 10 * len(b"".join(bench.sent)) / 30 < 19200


@pytest.mark.parametrize("declared", [[], [(2, 0x8004), (4, 0x8008), (3, 0x4001)]])
def test_a_marker_is_never_a_voltage_and_an_ordinary_sample_never_a_marker(declared, tmp_path):
    samples = [8192 + 4, 8192 + 8, 8192 + 1, 8200, 0x8004, 8400, 0x8008, 0x4001, 0xC000] + [8192] * 119
    markers = (wire.MARKERS, wire.listed([struct.pack(">HH", *each) for each in declared]))
    _, items = items_of(ecg(0, samples, markers), "philips", tmp_path)
    (found,) = of_kind(items, Block)
    assert found.samples[:9, 0] == pytest.approx([0.02, 0.04, 0.005, 0.04, 0.54, 1.04] + [np.nan] * 3, nan_ok=True)
    assert np.flatnonzero(found.paced).tolist() == [4]


def test_a_marker_above_the_signals_bits_leaves_its_sample():
    markers = wire.MARKERS, wire.listed([struct.pack(">HH", 2, 0x8000)])
    (run,) = of_kind(Philips(SourceOptions()).feed(ecg(0, [8192, 0x8000 + 8392, 8192], markers)), WaveRun)
    assert (run.values.tolist(), run.paced.tolist()) == (pytest.approx([0, 1, 0]), [False, True, False])


@pytest.mark.parametrize("state", [0x8000, 0x4000, 0x2000, 0x1000, 0x0800])
def test_a_block_in_a_bad_state_is_invalid(state, tmp_path):
    _, items = items_of(ecg(0, state=2) + ecg(1, state=state), "philips", tmp_path)
    assert np.isnan(timeline(items)[:, 0]).tolist() == [False] * 128 + [True] * 128


def test_the_ticks_wrap_and_a_block_that_comes_twice_counts_once(tmp_path):
    data = b"".join(ecg(period, first=2**32 - 4096) for period in (0, 1, 2, 2, 3, 5))
    _, items = items_of(data, "philips", tmp_path)
    assert (of_kind(items, Gap), len(timeline(items))) == ([Gap(128)], 6 * 128)


def test_ticks_that_start_anew_are_a_break(tmp_path):
    data = b"".join(ecg(period) for period in (9000, 9001, 9002, 9003, 9004, 0, 1))
    _, items = items_of(data, "philips", tmp_path)
    assert (of_kind(items, Gap), len(of_kind(items, Block))) == ([Gap(500)], 7)


def test_a_period_may_come_in_two_results(tmp_path):
    data = b"".join(ecg(period, code=code) for period in range(9) for code in (0x102, 0x143))
    info, items = items_of(data, "philips", tmp_path)
    assert info.lead_names == ("II", "V")
    assert np.isfinite(timeline(items)).sum() == 2 * 9 * 128


def test_a_narrow_filter_withholds_qt_for_as_long_as_it_is_set(tmp_path):
    ecg = qtvlive.read("demo", duration=160).samples[:, 0]

    def row(time_s):
        return [ecg[int(time_s * 250)], np.nan, np.nan, np.nan]

    bench = Bench("philips").run(40, row=row)
    for bench.monitor.filter in (0x20, 0x40):
        bench.run(55, row=row)
    _, items = bench.captured(tmp_path)
    assert [each.active for each in of_kind(items, Notice) if each.kind == "narrow_filter"] == [True, False]
    assert [each.name for each in of_kind(items, Action)].count("relearn") == 2
    windows = qtvlive.analyze(tmp_path / "capture", device="philips").windows.set_index("time_s")
    assert windows.qtc_ms.notna()[[30, 80, 140]].tolist() == [True, False, True]
    assert "filter" in windows.reason[80]


def test_their_alerts_are_joined_over_linked_results_and_their_values_go_stale():
    def alerts(text, state=0, kind=wire.RESULT):
        alert = struct.pack(">4H6xH", 0, 3077, 1024, state, 516) + wire.sized(
            bytes(10) + wire.sized(text.encode("utf-16-be"))
        )
        return result(0, wire.ALERTS, [(wire.PATIENT_ALERTS, wire.listed([alert]))], kind=kind)

    qtc = (
        wire.NUMBERS,
        wire.listed([bytes.fromhex("3F24 0000 0892 FF001200"), bytes.fromhex("4182 0000 0AA0 007FFFFF")]),
    )
    data = alerts("*** VTACH ", kind=wire.LINKED) + alerts("off", 0x8000, wire.LINKED) + alerts("")
    data += result(0, wire.ALERTS) + result(0, wire.NUMERICS, [qtc]) + result(80_000, wire.NUMERICS)
    assert Philips(SourceOptions()).feed(data) == [
        Theirs(qtc_ms=460.8, alarms=("*** VTACH", "code 3076")),
        Theirs(alarms=ALARMS_UNKNOWN),
    ]


def test_an_abort_in_answer_to_the_first_release_does_not_keep_it_from_associating():
    decoder = Philips(SourceOptions())
    assert decoder.requests(0) == wire.framed(wire.RELEASING)
    decoder.feed(wire.framed(bytes([wire.ABORT, 0])))
    assert [decoder.requests(time_s) for time_s in (0.1, 1.3)] == [b"", wire.framed(wire.ASSOCIATION)]


def test_after_a_break_the_ecg_does_not_wait_for_its_scale():
    first, second = Philips(SourceOptions()), Philips(SourceOptions())
    first.feed(ecg(0))
    second.remembered = first.remembered
    assert streams(second.feed(result(0, wire.WAVES, [block([8392])]))).popitem()[1] == pytest.approx([1])


def test_every_lead_goes_on_after_the_ticks_start_anew(tmp_path):
    data = b"".join(ecg(period, code=code) for period in (*range(9000, 9005), *range(9)) for code in (0x102, 0x143))
    assert np.isfinite(timeline(items_of(data, "philips", tmp_path)[1])[-7 * 128 :]).all()


def test_a_lead_that_came_later_stands_in_for_one_that_stays_invalid(tmp_path):
    data = b"".join(ecg(n, state=0x8000 * (n >= 20)) + ecg(n, code=0x143) * (n >= 10) for n in range(50))
    info, items = items_of(data, "philips", tmp_path)
    assert (info.lead_names, of_kind(items, Action)) == (("II",), [Action("change_lead", {"lead": 1, "name": "V"})])
    assert np.isnan(timeline(items)).sum() / info.fs == pytest.approx(3, abs=0.3)
    assert any("also sends V" in each.detail for each in of_kind(items, Notice))


def test_all_is_learned_again_when_the_only_lead_that_is_left_changes(tmp_path):
    codes = [(0x102, 0x143)] * 8 + [(0x102,)] * 8 + [(0x13D,)] * 8
    _, items = items_of(b"".join(ecg(n, code=code) for n, own in enumerate(codes) for code in own), "philips", tmp_path)
    assert [each.name for each in of_kind(items, Action)] == ["change_lead", "relearn"]


def test_an_association_that_has_outlived_a_break_is_used_and_not_released():
    bench = Bench("philips").run(8)
    bench.host, bench.requests = Philips(SourceOptions()), []
    bench.host.requests(8)  # its release is lost
    assert wire.framed(wire.RELEASING) not in [data for _, data in bench.run(20).requests]
    assert bench.monitor.streaming
