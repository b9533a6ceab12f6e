"""What a large ward costs, and how soon a screen shows an alarm: `python -m replay.benchmarks.ward`. Linux only.

The service runs as the systemd unit runs it, with recording and HL7 to a receiver in this process. Its beds are those
of `replay.benchmarks.dashboard`. A screen is attached with `qtvlive attach`. Without options it
rewrites its table in docs/ward.md, and it fails if a target is missed.
"""

import argparse
import math
import os
import socket
import socketserver
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from qtvlive.monitor import compile_kernels
from qtvlive.research.figures import table
from replay.benchmarks.dashboard import (
    OPTIONS,
    SETTLE_S,
    VT_EVERY_S,
    accept,
    alarm_delays,
    machine,
    patients,
    running,
    stream,
    timing,
)
from replay.page import PERFORMANCE, fill

_ATTACHING_S = 12.0
MOST_OF_A_CORE = {64: 0.25, 256: 1.0}  # by the number of beds
LONGEST_DELAY_S = 0.5


class Receiver(socketserver.BaseRequestHandler):
    """Acknowledges every message."""

    messages = 0

    def handle(self) -> None:
        with suppress(ConnectionError):
            self._acknowledge()

    def _acknowledge(self) -> None:
        waiting = b""
        while data := self.request.recv(1 << 16):
            *whole, waiting = (waiting + data).split(b"\x1c\r")
            for message in whole:
                Receiver.messages += 1
                control_id = message.split(b"|")[9]
                self.request.sendall(b"\x0bMSH|^~\\&|||||||ACK|1|T|2.6\rMSA|AA|" + control_id + b"\r\x1c\r")


class Hospital(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 256


def measure(beds: int, seconds: float, *, attached: bool) -> tuple[list[object], bool]:
    """A row of the table, and whether it meets the targets."""
    signals = patients(beds, seconds)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        state = stack.enter_context(tempfile.TemporaryDirectory())
        os.environ.update(QTVLIVE_SOCKET=str(folder / "control.sock"), XDG_STATE_HOME=state, MALLOC_ARENA_MAX="1")
        hospital = stack.enter_context(Hospital(("127.0.0.1", 0), Receiver))
        threading.Thread(target=hospital.serve_forever, daemon=True).start()
        stack.callback(hospital.shutdown)
        (folder / "ward.toml").write_text(f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {hospital.server_address[1]}\n')
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in signals]
        sources = [f"serial:socket://127.0.0.1:{server.getsockname()[1]}" for server in servers]
        unit = ["--plain", "--latch", "--send-test-data", "--config", f"{folder}/ward.toml", "--record", str(folder)]
        with running([*sources, *OPTIONS, *unit], b"ANALYSIS BEHIND") as service, ExitStack() as screens:
            links = [stack.enter_context(accept(server)) for server in servers]
            runs, before = [service], []

            def each_packet(time_s: float) -> None:
                if attached and time_s == SETTLE_S - _ATTACHING_S:
                    runs.append(screens.enter_context(running([], name="attach")))
                for screen in runs[1:]:
                    screen.read_until(time.monotonic())
                    if time_s % VT_EVERY_S == VT_EVERY_S - 2:
                        screen.press("a")
                if time_s == SETTLE_S:
                    before.extend(run.counters() for run in runs)
                    Receiver.messages, service.sign_seen = 0, []

            sent_at, _ = stream(service, links, signals, each_packet)
            spent = [run.counters() - then for run, then in zip(runs, before, strict=True)]
        recording = next(folder.glob("bed1_*"))
        delays = alarm_delays(recording, signals[0], sent_at, runs[1].sign_seen) if attached else []
    shares, lags = [cpu_s / wall_s for wall_s, cpu_s, _ in spent], len(service.sign_seen)
    row: list[object] = [beds, "attached" if attached else "none", f"{shares[0]:.0%}"]
    row += [f"{shares[1]:.0%}", timing(delays)] if attached else ["", ""]
    is_in_time = not attached or max(delays, default=math.inf) < LONGEST_DELAY_S
    return [*row, Receiver.messages, lags], shares[0] < MOST_OF_A_CORE.get(beds, 1.0) and is_in_time and not lags


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=6 * VT_EVERY_S, help="measured in each run (default: 120)")
    parser.add_argument("--beds", type=int, nargs="+", default=list(MOST_OF_A_CORE))
    parser.add_argument("--screen", choices=["none", "attached"], default="attached")
    args = parser.parse_args()
    compile_kernels(print)
    measured_on = machine()
    rows, met = zip(
        *(measure(beds, args.seconds, attached=args.screen == "attached") for beds in args.beds), strict=True
    )
    header = "Beds", "Screen", "Service", "The screen", "Delay: median, longest", "HL7 messages", "`lagging` lines"
    print(figures := f"{table(header, rows)}\n\n{measured_on}")
    if args == parser.parse_args([]):
        fill("ward", figures, PERFORMANCE.with_name("ward.md"))
    if not all(met):
        sys.exit(f"a target is missed: the share of a core in {MOST_OF_A_CORE}, {LONGEST_DELAY_S} s, or no `lagging`")


if __name__ == "__main__":
    main()
