import time
import uuid

import numpy as np
import pytest

from qtvlive.errors import InputError
from qtvlive.liblsl import load_pylsl
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.live.lsl import LslChannel, choose_leads
from qtvlive.sources.live.streams import Stream, choose, find_again
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Block, Gap, Notice

BED_1 = Stream("Polar H10", "ECG", "A1", "cart1", 1, 130, uid="1")
BED_2 = Stream("Polar H10", "ecg", "B2", "cart2", 1, 130, uid="2")
BOARD = Stream("O'Neil, left", "EXG", "UDL", "cart1", 6, 250, uid="3")
MARKERS = Stream("Notes", "Markers", "UDL", "cart1", 1, 0, is_numeric=False, uid="4")
ALL = [BED_1, BED_2, BOARD, MARKERS]


@pytest.mark.parametrize(
    ("wanted", "stream"),
    [("O'Neil, left", BOARD), ("exg", BOARD), ("UDL", BOARD), ("B2", BED_2), ("type=ECG,host=cart1", BED_1)]
    + [(str(stream), stream) for stream in ALL[:3]],
)
def test_a_stream_is_chosen_by_name_type_or_source_id(wanted, stream):
    assert choose(wanted, ALL) == stream


@pytest.mark.parametrize(
    ("wanted", "streams", "words"),
    [
        ("Polar H10", ALL, "different patients.*source_id=A1,host=cart1 or .*source_id=B2,host=cart2"),
        ("", ALL, "2 streams match"),
        ("UDL", [BOARD, BOARD], "its own source id"),
        ("Notes", ALL, "carries text"),
        ("Polar", ALL, r"choose from Polar H10 \(ECG\)"),
        ("Polar", [], "none was found"),
    ],
)
def test_no_stream_is_guessed(wanted, streams, words):
    with pytest.raises(InputError, match=words):
        choose(wanted, streams)


def like(stream, **changes):
    return Stream(**vars(stream) | changes)


def test_only_the_same_source_on_the_same_host_is_found_again():
    restarted = like(BED_1, uid="9")
    assert find_again(BED_1, [BED_2, restarted]) == restarted
    assert find_again(BED_1, [restarted, BED_1]) == BED_1
    for others in ([], [like(restarted, host="cart2")], [like(restarted, source_id="B2")], [restarted] * 2):
        with pytest.raises(InputError):
            find_again(BED_1, others)
    with pytest.raises(InputError, match="no source id"):
        find_again(like(BED_1, source_id=""), [like(restarted, source_id="")])


@pytest.mark.parametrize(
    ("labels", "stream_type", "leads"),
    [(["RESP", "II", "V5"], "ECG", [1, 2]), (["ch1", "ch2"], "EXG", [0]), (["Fp1", "Cz", "EKG"], "EEG", [2])],
)
def test_the_default_leads(labels, stream_type, leads):
    assert choose_leads([LslChannel(label, "", "") for label in labels], stream_type, SourceOptions(), "lsl:x") == leads


def test_an_eeg_is_not_taken_for_an_ecg():
    with pytest.raises(InputError, match="choose with --lead from Fp1"):
        choose_leads([LslChannel("Fp1", "", "")], "EEG", SourceOptions(), "lsl:x")


def outlet(name, channels, fs=250, form="float32"):
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, "ECG", len(channels), fs, form, "same for all")
    parent = info.desc().append_child("channels")
    for fields in channels:
        node = parent.append_child("channel")
        for key, value in fields.items():
            node.append_child_value(key, value)
    return pylsl.StreamOutlet(info)


def items_until(source, is_last, meanwhile=lambda: None):
    items, deadline = [], time.monotonic() + 60
    for item in source.items():
        assert time.monotonic() < deadline, items[-1]
        items.append(item)
        if is_last(item):
            break
        meanwhile()
    return items


def has_samples(item):
    return isinstance(item, Block) and len(item.samples)


@pytest.mark.lsl
def test_labels_and_units_are_read_however_the_sender_writes_them(capfd):
    name = uuid.uuid4().hex
    channels = [{"name": "ECG", "unit": "microvolts"}, {"label": "RESP"}, {"label": "V5", "unit": "-3"}]
    sender = outlet(name, channels, form="int16")
    with open_source(f"lsl:{name}") as source:
        block = items_until(source, has_samples, lambda: sender.push_sample([1500, 7, -2]))[-1]
    assert (source.info.lead_names, source.info.calibrated, source.info.simulator) == (("ECG", "V5"), True, False)
    assert block.samples[0] == pytest.approx([1.5, -2])
    assert ([wave.name for wave in source.info.waves], block.waves[0].tolist()) == (["RESP"], [7])
    assert "not used" not in "".join(source.info.notes)
    assert capfd.readouterr().out == ""


@pytest.mark.lsl
def test_two_real_streams_of_one_name_are_refused():
    name = uuid.uuid4().hex
    senders = [outlet(name, [{}]) for _ in range(2)]
    with pytest.raises(InputError, match="2 streams match"):
        open_source(f"lsl:{name}")
    assert not any(sender.have_consumers() for sender in senders)


@pytest.mark.lsl
def test_a_twin_that_was_already_running_is_taken_only_with_a_question():
    name = uuid.uuid4().hex
    senders = [outlet(name, [{}], fs=0)]
    with open_source(f"lsl:{name}", SourceOptions(fs=250)) as source:
        senders.append(outlet(name, [{}], fs=0))
        time.sleep(0.1)  # clocks are compared only to a millisecond or so
        items_until(source, has_samples, lambda: senders[0].push_sample([1.0]))
        del senders[0]
        items = items_until(source, lambda item: isinstance(item, Gap), lambda: senders[0].push_chunk(np.ones((6, 1))))
    kinds = [item.kind for item in items if isinstance(item, Notice)]
    assert list(dict.fromkeys(kinds)) == ["no_data", "info", "confirm_patient"]
    assert not source.info.calibrated


@pytest.mark.lsl
def test_a_stream_with_no_nominal_rate_is_buffered_for_a_minute_too():
    name = uuid.uuid4().hex
    sender = outlet(name, [{}], fs=0)
    with open_source(f"lsl:{name}", SourceOptions(fs=1000)) as source:
        inlet, deadline = source._link._inlet, time.monotonic() + 20
        sender.push_chunk(np.ones((30_000, 1), np.float32))
        while inlet.samples_available() < 30_000 and time.monotonic() < deadline:
            time.sleep(0.05)
        assert inlet.samples_available() == 30_000
