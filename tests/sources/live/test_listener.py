"""The HL7 listener, on loopback."""

import random
import socket
import ssl
from contextlib import ExitStack, suppress

import pytest

from qtvlive.errors import InputError
from qtvlive.settings import Settings
from qtvlive.sources.base import ListenerSettings
from qtvlive.sources.live import listener
from qtvlive.sources.live.listener import Subscription
from tests.live_helpers import PATIENCE_S, free_port
from tests.sources.hospital.test_hl7 import wave
from tests.ward.rig import wait_until


class Rig(ExitStack):
    def __init__(self):
        super().__init__()
        self.port = free_port()

    def bed(self, name="1", **settings):
        bed = Subscription(f"hl7:127.0.0.1:{self.port}/{name}", ListenerSettings(**settings))
        self.callback(bed.end)
        return bed

    def sender(self, own="127.0.0.1"):
        return self.enter_context(socket.create_connection(("127.0.0.1", self.port), PATIENCE_S, (own, 0)))


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr(listener, "LINGER_S", 0)
    with Rig() as rig:
        yield rig
    wait_until(lambda: ("127.0.0.1", rig.port) not in listener._listeners)


def answer(sender, data):
    """Empty if it has hung up."""
    with suppress(ConnectionError, ssl.SSLError):
        sender.sendall(data)
        return sender.recv(1000)
    return b""


def test_each_bed_gets_its_own_messages_and_every_message_is_acknowledged(rig):
    beds, sender = [rig.bed(name) for name in ("1", "CCU^^2", "9")], rig.sender()
    messages = [wave(0, place=place) for place in ("ICU^^1", "CCU^^2", "ICU^^3")]
    for message in messages:
        sender.sendall(message[:77])
        assert b"MSA|AA|7" in answer(sender, message[77:])
    assert [bed.read() for bed in beds] == [*messages[:2], b""]
    assert "has lately heard of CCU^^2, ICU^^1, ICU^^3" in beds[2].why_silent()


def test_it_listens_only_on_the_address_that_was_named_and_lets_go_of_it(rig):
    bed = rig.bed()
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", rig.port), PATIENCE_S)
    sender = rig.sender()
    assert answer(sender, wave(0))
    bed.end()
    assert sender.recv(1) == b""


@pytest.mark.parametrize(
    "text", ["hl7:2575/1", "hl7::2575/1", "hl7:127.0.0.1/1", "hl7:127.0.0.1:99999/1", "hl7:a..b:1/1"]
)
def test_an_address_is_never_guessed(text):
    with pytest.raises(InputError, match="is not as hl7:HOST:PORT/BED"):
        Subscription(text, None)


def test_a_port_that_is_taken_and_a_missing_bed_are_refused(rig):
    with socket.create_server(("127.0.0.1", rig.port)), pytest.raises(InputError, match="cannot listen"):
        rig.bed()
    with pytest.raises(InputError, match="names no bed"):
        rig.bed("")


def test_only_named_senders_are_heard(rig):
    bed = rig.bed(senders=("127.0.0.4/31",))
    assert not answer(rig.sender(), wave(0))
    assert (bed.read(), "127.0.0.1 was turned away" in bed.why_silent()) == (b"", True)
    assert answer(rig.sender("127.0.0.5"), wave(1))
    assert bed.read() == wave(1)


@pytest.mark.parametrize(
    ("table", "words"), [({"senders": ["gateway"]}, "address or a network"), ({"ca_file": "a"}, "cert_file")]
)
def test_settings_that_would_protect_nothing_are_refused(table, words):
    with pytest.raises(InputError, match=words):
        Settings.from_dict({"listener": table})


def test_with_tls_only_a_sender_with_the_right_certificate_is_heard(rig, certificates):
    def secured(own):
        context = ssl.create_default_context(cafile=certificates["receiver"])
        if own:
            context.load_cert_chain(certificates[own])
        return rig.enter_context(context.wrap_socket(rig.sender(), server_hostname="127.0.0.1"))

    bed = rig.bed(cert_file=certificates["receiver"], ca_file=certificates["other"])
    for sender in (rig.sender(), secured(None), secured("receiver")):
        assert b"MSA" not in answer(sender, wave(0))
    wait_until(lambda: "TLS failed" in bed.why_silent())
    assert b"MSA|AA" in answer(secured("other"), wave(1))
    assert bed.read() == wave(1)


def test_connections_are_bounded_and_an_idle_one_gives_up_its_place(rig, monkeypatch):
    monkeypatch.setattr(listener, "MOST_CONNECTIONS", 3)
    bed = rig.bed()
    senders = [rig.sender() for _ in range(4)]
    assert [bool(answer(sender, b"\x0bMSH|\x1c\r")) for sender in senders] == [True] * 3 + [False]
    assert "3 connections are open" in bed.why_silent()
    monkeypatch.setattr(listener, "IDLE_S", 0.2)
    answer(senders[0], wave(0))
    assert senders[0].recv(1) == b""
    monkeypatch.setattr(listener, "IDLE_S", PATIENCE_S)
    wait_until(lambda: answer(rig.sender(), wave(0)))


def test_an_endless_message_is_cut_off_and_any_bytes_cost_another_sender_nothing(rig):
    bed, good, lots = rig.bed(), rig.sender(), random.Random(0)
    assert not answer(rig.sender(), b"\x0bMSH|" + b"A" * (3 << 20))
    assert "over 1 MB" in bed.why_silent()
    bad, parts = rig.sender(), [b"\x0b", b"\x1c\r", b"MSH", b"|", b"^", b"\rPV1", b"\xff", b"OBX", b"\r", b"&"]
    bad.sendall(b"".join(lots.choice([*parts, lots.randbytes(3)]) for _ in range(50_000)) + wave(0))
    assert b"MSA|AA" in answer(good, wave(1))
    heard = bytearray()
    wait_until(lambda: heard.extend(bed.read()) or (wave(0) in heard and wave(1) in heard))


def test_a_bed_that_is_not_read_holds_only_its_newest_messages(rig):
    bed, sender = rig.bed(), rig.sender()
    for second in range(25):
        assert answer(sender, last := wave(second, count=60_000))
    assert (held := bed.read()).endswith(last)
    assert len(held) < 4.1 * 2**20
