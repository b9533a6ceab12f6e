"""Simulator processes, real pseudo-terminals, TCP and liblsl. They take real time, so many run at once."""

import json
import os
import signal
import uuid
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import numpy as np
import pytest
import wfdb

from qtvlive import Beat
from qtvlive.config import Config
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.demo import Patient, SimulatedEcg
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.sources.resolve import open_source
from qtvlive.stream import Block, Notice
from tests.live_helpers import PATIENCE_S, qtvlive, source_of

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")
RUN_BEATS, SETTLING_BEATS = 7, 2  # a gap may end in the middle of a beat


def beats_of(info, items):
    monitor = new_monitor(info, Config())
    return [vars_of(event) for item in items for event in feed(monitor, item) if isinstance(event, Beat)]


def vars_of(beat):
    return {name: getattr(beat, name) for name in ("time_s", "rr_ms", "label")}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """Its path, and the beats of its replay. Its RR intervals vary enough to tell any few beats from all others."""
    folder = tmp_path_factory.mktemp("record")
    mv = 0.6 * SimulatedEcg(Patient(hr_bpm=85, hrv=0.06), 150).samples  # within every board's range
    wfdb.wrsamp("ecg", 250, ["mV"], ["II"], mv, fmt=["16"], adc_gain=[4000], baseline=[0], write_dir=str(folder))
    with open_source(str(folder / "ecg")) as source:
        return folder / "ecg", beats_of(source.info, source.items())


def runs_of(beats):
    """The stretches that no gap interrupts."""
    runs = []
    for beat in beats:
        if beat["rr_ms"] is None or not runs:
            runs.append([])
        runs[-1].append(beat)
    return [run for run in runs if len(run) >= RUN_BEATS]


def assert_same_beats(name, live, replayed, within_s):
    """Each run is a stretch of the replay, beat for beat, and the gaps between them have their true length."""
    times, runs = np.array([beat["time_s"] for beat in replayed]), runs_of(live)
    assert len(runs) >= 2, name
    offset_s = None  # the monitor may miss the record's first moments
    for run in (run[SETTLING_BEATS:] for run in runs):
        shifts = np.lib.stride_tricks.sliding_window_view(times, len(run)) - [beat["time_s"] for beat in run]
        if offset_s is None:
            offset_s = shifts[np.ptp(shifts[:20], axis=1).argmin(), 0]
        first = np.abs(shifts[:, 0] - offset_s).argmin()
        assert shifts[first, 0] == pytest.approx(offset_s, abs=0.15), name
        assert np.ptp(shifts[first]) <= within_s, name
        assert [beat["label"] for beat in run] == [beat["label"] for beat in replayed[first:][: len(run)]], name


def read_through_a_replug(name, options):
    """The engine runs later, so that it keeps no reader waiting."""
    items, fresh_s = [], -np.inf
    with open_source(name, options) as source:
        for item in source.items():
            items.append(item)
            if isinstance(item, Block):
                fresh_s += len(item.samples) / source.info.fs
            elif isinstance(item, Notice) and item.detail.startswith("Reconnected"):
                fresh_s = 0.0
            if fresh_s > 7:
                break
    return source.info, items


@pytest.fixture(scope="module", autouse=True)
def readers(record, tmp_path_factory):
    """A future for each board. They read in the background, while the test of a ward does its own waiting."""
    path, folder = record[0], tmp_path_factory.mktemp("ports")
    boards = {  # the options that it needs; the others are found by listening
        "bitalino": {"device": "bitalino"},
        "chords": {"device": "chords"},
        "olimex": {},
        "protocentral": {},
        "bmd101": {},
        "ascii": {},
        "ascii-columns": {"fs": 250, "unit": "uV"},
    }
    with ExitStack() as stack, ThreadPoolExecutor(len(boards)) as pool:
        simulators = [
            stack.enter_context(qtvlive("simulate", path, "--as", board, "--link", folder / board, "--unplug", "9+1"))
            for board in boards
        ]
        yield {
            board: pool.submit(read_through_a_replug, source_of(simulator), SourceOptions(**options, duration_s=60))
            for (board, options), simulator in zip(boards.items(), simulators, strict=True)
        }


def events_until(monitor, is_enough):
    events = []
    for line in monitor.stdout:
        events.append(json.loads(line))
        if is_enough(events):
            return events
    pytest.fail(f"the monitor ended early, after {events[-5:]}")


def of(events, bed, **fields):
    return [event for event in events if event["bed"] == bed and fields.items() <= event.items()]


@pytest.mark.lsl
def test_a_ward_goes_on_through_a_replug_and_alarms_when_its_senders_freeze(record, tmp_path):
    path, replayed = record
    beds = {
        "pty": ["--as", "cyton", "--link", tmp_path / "port"],
        "tcp": ["--as", "ad8232", "--tcp", "0"],
        "lsl": ["--as", "lsl", "--name", uuid.uuid4().hex],
    }
    with ExitStack() as stack:
        senders = [stack.enter_context(qtvlive("simulate", path, *how, "--unplug", "12+1")) for how in beds.values()]
        tables = [
            f'[[beds]]\nname = "{bed}"\nsource = "{source_of(s)}"\n' for bed, s in zip(beds, senders, strict=True)
        ]
        (tmp_path / "ward.toml").write_text(tables[0] + 'device = "cyton"\n' + "".join(tables[1:]))
        options = ["--config", tmp_path / "ward.toml", "--json", "--no-record", "--duration", PATIENCE_S]
        monitor = stack.enter_context(qtvlive("monitor", *options))

        events = events_until(monitor, lambda seen: all(len(runs_of(of(seen, b, event="beat"))) > 1 for b in beds))
        for sender in senders:
            sender.send_signal(signal.SIGSTOP)
        frozen = events_until(monitor, lambda seen: all(of(seen, b, kind="no_data", phase="raised") for b in beds))
        monitor.terminate()
        frozen += map(json.loads, monitor.stdout)
        assert monitor.wait(PATIENCE_S) == 0

    for bed in beds:
        assert_same_beats(bed, of(events, bed, event="beat"), replayed, within_s=0.002)
        assert [alarm["phase"] for alarm in of(events, bed, kind="no_data")][:2] == ["raised", "cleared"]
        assert {alarm["kind"] for alarm in of(events + frozen, bed, event="alarm")} <= {"no_data", "lagging"}
    assert {event["source"] for event in of(events, "lsl")} == {"simulated"}


def test_every_protocol_gives_the_beats_of_a_replay_through_a_replug(record, readers):
    _, replayed = record
    wait(readers.values())
    for board, reader in readers.items():
        info, items = reader.result()
        assert_same_beats(board, beats_of(info, items), replayed, within_s=0.008)
        assert bool(info.no_variability) == (board in ("protocentral", "bmd101", "ascii"))
        assert len(info.lead_names) == 1
