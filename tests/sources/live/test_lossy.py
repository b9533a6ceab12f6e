"""From an emulator's bytes to a bed's numbers, over a link that drops some, on a made-up clock."""

import random
import re
from types import SimpleNamespace

import numpy as np
import pytest

from qtvlive.config import Config
from qtvlive.events import Alarm, Window
from qtvlive.outputs.base import Tick
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.sources.live import listening, serial, source
from qtvlive.sources.live.loss import LossCheck
from qtvlive.sources.piece import Piece
from qtvlive.sources.protocols import DECODERS, EMULATORS
from qtvlive.sources.simulator.playback import Playback
from qtvlive.stream import Block
from qtvlive.ward.admissions import Bed
from qtvlive.ward.intake import Arrival, samples_in
from tests.ward.rig import events_in


def ecg(seconds, *episodes):
    return SimulatedEcg(Patient(hr_bpm=59, leads=1, episodes=episodes), seconds).samples


def dropping(data, share, chance):
    return bytes(byte for byte in data if chance.random() >= share)


class LossyPort:
    url = path = "test"
    has_baud = True

    def __init__(self, clock, emulator, mv, share):
        self.baud, self.wait = emulator.baud, clock.sleep
        self._clock, self._emulator, self._share = clock, emulator, share
        self._playback, self._chance, self._next_s = Playback(iter([Block(mv)]), 250, 1), random.Random(0), 0.0
        self.set_baud = self.sharing = self.close = lambda *_: None

    def read(self):
        data = b""
        while self._next_s < self._clock.now:
            data += (frame := self._emulator.frame(self._playback.at(self._next_s, self._emulator.board.fs)))
            self._next_s += self._emulator.period_s(frame)
        return dropping(data, self._share, self._chance)


@pytest.fixture
def watch(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(source, "time", clock)
    for module in (source, serial, listening):
        monkeypatch.setattr(module, "host_time", lambda: clock.now)

    def watch(board, share, seconds=40, *episodes):
        port = LossyPort(clock, EMULATORS[board](), ecg(seconds + 5, *episodes), share)
        monkeypatch.setattr(serial, "Port", lambda *_, dump: port)
        options = SourceOptions(fs=250, unit="uV") if board == "ascii-columns" else SourceOptions()
        link, sent, samples = serial.open_serial("serial:test", options), [], 0
        bed = Bed("bed", None, link.info, Config(), sent.append, screen=False, clock=lambda: clock.now)
        for item in link.items():
            bed.receive(Arrival(item, clock.now))
            samples += samples_in(item)
            if clock.now > seconds:
                break
        return SimpleNamespace(
            time_kept=samples / link.info.fs / clock.now,
            rates=[message.status.hr_bpm for message in sent if isinstance(message, Tick)][-seconds:],
            raised={event.kind for event in events_in(sent) if isinstance(event, Alarm)},
            details={each.alarm.kind: each.alarm.detail for each in bed.view.alarms},
            window=[event for event in events_in(sent) if isinstance(event, Window)][-1],
        )

    return watch


@pytest.mark.parametrize("board", ["ascii", "ascii-columns"])
def test_a_text_link_that_drops_bytes_keeps_time_and_rate_and_tells_its_loss(watch, board):
    seen = watch(board, 0.01)
    assert seen.time_kept == pytest.approx(1, abs=0.003)
    assert seen.rates == pytest.approx([59] * len(seen.rates), abs=3.5)
    assert seen.raised == {"samples_lost"}
    assert re.search(r"loses at least [23](\.\d)?% of the samples", seen.details["samples_lost"])
    assert seen.window.reason.startswith("the link loses samples" if board == "ascii-columns" else "the baud rate")


@pytest.mark.parametrize(("board", "share"), [("ascii", 0.03), ("protocentral", 0.02)])
def test_a_heavy_loss_takes_the_rate_away(watch, board, share):
    seen = watch(board, share, 20)
    assert set(seen.rates) == {seen.window.hr_bpm, seen.window.pvc_per_min} == {None}
    assert seen.window.reason.startswith("no rate: the link loses samples")


def test_a_lost_byte_costs_little_more_than_its_own_frame(watch):
    seen = watch("olimex", 0.01, 20)  # 17 bytes each, so 16% of the frames are damaged
    assert 15 <= int(re.search(r"loses (\d+)%", seen.details["samples_lost"])[1]) <= 19


@pytest.mark.parametrize("kind", ["vf", "asystole"])
def test_lethal_alarms_go_on_over_a_lossy_text_link(watch, kind):
    assert kind in watch("ascii", 0.01, 30, Episode(kind, 20)).raised


def test_a_sound_link_raises_nothing(watch):
    assert watch("ascii-columns", 0, 15).raised == set()


def test_single_breaks_are_no_loss_and_a_loss_ends():
    check = LossCheck(100, sees_all=True)

    def seconds(count, lost=0, **how):
        pieces = (Piece(np.zeros((100, 1)), 0.0, lost, **how) for _ in range(count))
        return [notice for piece in pieces for notice in check.add(piece)]

    assert seconds(5, 300) + seconds(5, 50, resumed=True) + seconds(2, 150) + seconds(30) == []
    assert [notice.spoils for notice in (seconds(10, 2)[-1], seconds(10, 20)[-1])] == [(), ("rate",)]
    assert [(notice.active, notice.spoils) for notice in seconds(30)[-2:]] == [(True, ()), (False, ())]


def decoded(data):
    readings = DECODERS["ascii"](SourceOptions(fs=250)).feed(data)
    return np.array([value for reading in readings for value in [np.nan] * reading.lost + [reading.counts[0]]])


@pytest.mark.parametrize(
    ("line", "per_mv"),
    [(b"%d\r\n", 200), (b"%d\n", 1000), (b"ecg:%.3f\n", 1), (b"%d,-7\r\n", 1000), (b"%.2f 0.5\n", 1)],
    ids=str,
)
def test_damaged_lines_of_any_form_become_missing_samples(line, per_mv):
    mv = ecg(30)[:, 0]
    got = decoded(dropping(b"".join(line % value for value in mv * per_mv), 0.01, random.Random(0)))[1000:] / per_mv
    assert len(got) + 1000 == pytest.approx(len(mv), rel=0.003)
    assert mv.min() - 0.25 < np.nanmin(got) < np.nanmax(got) < mv.max() + 0.25
    assert np.isnan(got).mean() < 0.012 * len(line % per_mv)


@pytest.mark.parametrize("first", [b"", b"1-2\n3\n4\n5-6\n"], ids=["sound", "lossy"])
def test_a_narrow_r_wave_is_no_damage(first):
    beat = [*[-250, -248] * 100, -150, 150, 900, 800, 195, -20, -200]
    got = decoded(b"\n" + b"1\n" * 9 + first + b"".join(b"%d\n" % value for value in beat * 5))
    assert (got == 900).sum() == (got == 800).sum() == 5


def test_pacing_spikes_near_zero_are_no_lines_that_ran_together():
    beat = [*[3, 6] * 100, 1213, 4, 5, 4, 5]
    assert decoded(b"\n" + b"".join(b"%d\n" % value for value in beat * 5)).tolist() == beat * 5
