import struct

import numpy as np
import pytest

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.hospital import ge
from qtvlive.stream import Block, Gap
from tests.sources.hospital.bench import Bench, items_of, of_kind, timeline


def wave(kind, samples, status=0, label=0):
    return kind, struct.pack(f"<hHH{len(samples)}h", len(samples), status, label, *samples)


def numerics(number=0, pressures=(0, 0, 0, 0)):
    labels = b"".join(struct.pack("<4xH8x", label) for label in pressures)
    return ge.framed(0, [(1, (struct.pack("<4xIHh8x", 3, 0x270, 60) + labels).ljust(278, b"\0"))], number)


def test_the_frames_are_as_the_guide_has_them():
    waves = f"7E 4800 {'00' * 12} 0100 000000 0000FF {'00' * 18} 0000 0000 010408FF {'00' * 24} 54 7E"
    assert ge._wave_request([1, 4, 8]) == bytes.fromhex(waves)
    assert ge._numerics_request(5) == bytes.fromhex(
        f"7E 3100 {'00' * 14} 000000 0000FF {'00' * 18} 01 0500 {'00' * 6} 36 7E"
    )
    record = (
        f"7E 3400 05 0A 0000 00000060 00000000 0100 000001 0000FF {'00' * 18} 0300 0100 0000 7D5E00 38FF 0180 DE 7E"
    )
    decoder = ge.Ge(SourceOptions())
    decoder.feed(bytes.fromhex(record) + bytes.fromhex(record.replace("38FF", "39FF")))
    (run,) = decoder.finish()
    assert run.values == pytest.approx([0.126, -0.2, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("numbers", "statuses", "gaps"),
    [
        ([254, 255, 0, 1], [1, 0x7302, 2, 0], []),
        ([1, 2, 5, 6], [1, 0, 0, 0], [120]),
        ([0, 0, 0, 0], [1, 0, 1, 0], [60]),
    ],
)
def test_a_loss_is_told_by_the_gap_bit_or_the_records_number(numbers, statuses, gaps, tmp_path):
    records = (ge.framed(1, [wave(1, [5] * 60, status)], n) for n, status in zip(numbers, statuses, strict=True))
    _, items = items_of(numerics() + b"".join(records), "ge", tmp_path)
    assert [gap.samples for gap in of_kind(items, Gap)] == gaps


def test_records_that_are_numbered_together_show_no_loss(tmp_path):
    data = b"".join(numerics(n) + ge.framed(1, [wave(1, [5] * 60)], n + 1) for n in range(0, 20, 2))
    assert not of_kind(items_of(data, "ge", tmp_path)[1], Gap)


def test_only_a_pressure_that_is_labelled_arterial_is_taken_and_asked_for(tmp_path):
    subrecords = [wave(1, [5] * 60), wave(4, [800] * 20), wave(5, [9000] * 19)]
    data = numerics(pressures=(2, 1, 0, 0)) + b"".join(ge.framed(1, subrecords, n) for n in range(9))
    assert set(timeline(items_of(data, "ge", tmp_path)[1], "waves")[:, 0]) == {90}
    (decoder := ge.Ge(SourceOptions())).feed(data)
    assert decoder.requests(0).endswith(ge._wave_request([1, 5, 8, 15]))


def test_a_channel_that_is_off_is_not_chosen_and_a_pace_bit_is_a_marker(tmp_path):
    subrecords = [wave(1, [5] * 30 + [900] + [5] * 29, 0x4), wave(2, [0] * 60, 0x8)]
    info, items = items_of(numerics() + ge.framed(1, subrecords), "ge", tmp_path)
    assert (info.lead_names, np.flatnonzero(of_kind(items, Block)[0].paced).tolist()) == (("II",), [30])


def test_two_leads_come_if_asked_for_and_waves_that_have_stopped_are_asked_for_again(tmp_path):
    bench = Bench("ge", leads=("II", "V")).run(9)
    assert bench.captured(tmp_path, leads=("V", "II"))[0].lead_names == ("V", "II")
    asked, bench.monitor.streaming = len(bench.run(20).requests), False
    assert asked <= 2
    assert bench.run(5).monitor.streaming


def test_a_long_loss_is_sized_by_the_records_time(tmp_path):
    records = (ge.framed(1, [wave(1, [5] * 60)], n, 1000 + n // 5) for n in (*range(10), *range(310, 320)))
    (gap,) = of_kind(items_of(numerics() + b"".join(records), "ge", tmp_path)[1], Gap)
    assert gap.samples / 300 == pytest.approx(60, abs=1)


def test_one_named_lead_leaves_room_for_the_other_waves(tmp_path):
    _, items = Bench("ge", leads=("II",)).run(9).captured(tmp_path)
    assert np.isfinite(timeline(items, "waves")[-1]).all()
