"""The source's own part, on scripted links and a made-up clock."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest

from qtvlive.config import Config
from qtvlive.outputs.base import Given
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.sources.live import source as module
from qtvlive.sources.live.link import Link
from qtvlive.sources.live.source import LiveSource
from qtvlive.sources.piece import Piece
from qtvlive.stream import Block, Gap, Notice, SourceInfo
from qtvlive.ward.admissions import Bed
from qtvlive.ward.intake import Arrival


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(module, "host_time", lambda: clock.now)
    monkeypatch.setattr(module, "RETRY_S", 0.001)
    return clock


class Steady(Link):
    """Loses nothing, however long it goes unread. Each sample is the time at which it was taken."""

    info, patience_s, tolerance_s = SourceInfo("test", "live", 200, ("II",)), 3.0, (0.1, 0.25)

    def __init__(self, clock, fs=200):
        self.clock, self.fs, self.taken, self.frozen, self.closed = clock, fs, int(clock.now * fs), False, False

    def read(self):
        times = np.arange(self.taken, int(self.clock.now * self.fs)) / self.fs
        self.taken += len(times)
        return [Piece(times[:, None], self.clock.now)] if len(times) and not self.frozen else []

    def close(self):
        self.closed = True


def run(items, clock, until_s):
    seen = []
    while clock.now < until_s:
        seen.append(next(items))
    return seen


def notices(items):
    return [(item.kind, item.active) for item in items if isinstance(item, Notice)]


def test_a_reader_that_fell_behind_is_lagging_until_the_old_samples_are_through(clock):
    items = LiveSource(lambda _: Steady(clock), SourceOptions()).items()
    run(items, clock, 5)
    clock.now += 10
    seen = run(items, clock, 16)
    assert notices(seen) == [("lagging", True), ("lagging", False)]
    assert [type(item) for item in seen[:4]] == [Notice, Block, Notice, Block]
    assert not any(isinstance(item, Gap) for item in seen)


def test_a_source_that_says_200_hz_and_delivers_110_is_a_mismatch(clock):
    seen = run(LiveSource(lambda _: Steady(clock, 110), SourceOptions()).items(), clock, 20)
    assert notices(seen) == [("rate_mismatch", True)]


def test_what_piled_up_before_monitoring_began_is_left_out(clock):
    source = LiveSource(lambda _: Steady(clock), SourceOptions(duration_s=2))
    clock.now = 8
    samples = np.concatenate([item.samples for item in source.items()])
    assert samples[:, 0] == pytest.approx(np.arange(8, 10, 0.005))


def test_a_frozen_link_is_replaced_and_a_long_gap_asks_for_the_patient(clock):
    links, may_connect = [], threading.Event()

    def connect(_):
        assert not links or may_connect.wait(60)
        links.append(Steady(clock))
        return links[-1]

    with LiveSource(connect, SourceOptions()) as source:
        items = source.items()
        seen = run(items, clock, 10)
        links[0].frozen = True
        seen += run(items, clock, 14)
        assert seen[-1] == Notice("no_data", True, "the device has stopped sending (reconnecting)")
        clock.now = 400
        may_connect.set()
        source._link.link.result(60)
        seen += run(items, clock, 402)
    place = sum(item.samples if isinstance(item, Gap) else len(getattr(item, "samples", ())) for item in seen)
    assert place / 200 == pytest.approx(seen[-1].samples[-1, 0], abs=0.02)
    assert [link.closed for link in links] == [True, True]

    sent = []
    watch = Bed("bed", None, source.info, Config(), sent.append, screen=False, clock=lambda: 0.0)
    watch.stay.presence.has_had_ecg = True  # these samples are a ramp
    for item in seen:
        watch.receive(Arrival(item, 0.0))
    assert watch.view.confirm_patient == "no data for 0:06:30"
    assert [message.item for message in sent if isinstance(message, Given)][-1] is seen[-1]


def test_a_bug_while_reconnecting_is_raised_and_the_attempts_go_on(clock):
    first = Steady(clock)
    first.frozen, attempts = True, iter([lambda: first, lambda: 1 / 0, lambda: Steady(clock)])
    with LiveSource(lambda _: next(attempts)(), SourceOptions()) as source:
        with pytest.raises(ZeroDivisionError):
            list(source.items())
        assert next(item for item in source.items() if isinstance(item, Block) and len(item.samples))


class Playing(Steady):
    def __init__(self, clock, mv):
        super().__init__(clock, 250)
        self.info, self.mv = SourceInfo("test", "live", 250, ("II",), calibrated=False), mv

    def read(self):
        return [
            Piece(self.mv[np.rint(piece.samples[:, 0] * 250).astype(int)], piece.arrived) for piece in super().read()
        ]


def size_notices(clock, mv, **options):
    items = LiveSource(lambda _: Playing(clock, mv), SourceOptions(**options)).items()
    return [item for item in run(items, clock, len(mv) / 250 - 1) if isinstance(item, Notice)]


def ecg(seconds, *episodes):
    return SimulatedEcg(Patient(leads=1, episodes=episodes), seconds).samples


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda mv: mv * 64, "too much for an ECG"),
        (lambda mv: mv / 64 + 300, "is only 0.0"),
        (lambda mv: np.round(mv * 10) / 10, "in steps of 0.1 mV"),
        (lambda mv: np.round(mv * 3) / 40, "steps of its converter"),
    ],
)
def test_a_signal_of_the_wrong_size_is_named_until_it_is_right(clock, change, words):
    wrong, right = size_notices(clock, np.concatenate([change(ecg(8)), ecg(10)]))
    assert (wrong.kind, wrong.active, right.active) == ("signal_size", True, False)
    assert words in wrong.detail


def test_neither_asystole_nor_an_artefact_nor_a_loose_lead_is_a_wrong_size(clock):
    mv = ecg(60, Episode("asystole", 10, 30))
    mv[12 * 250 : 28 * 250] *= 0.1
    mv[35 * 250 : 37 * 250] += 100
    mv[45 * 250 :] = 0
    assert size_notices(clock, mv) == []


def test_counts_that_were_declared_have_no_height_in_millivolts(clock):
    assert size_notices(clock, np.round(ecg(10) * 1000), unit="counts") == []


def test_a_unit_that_the_board_ignores_does_not_turn_the_size_check_off(clock):
    assert notices(size_notices(clock, 64 * ecg(10), unit="mV")) == [("signal_size", True)]
