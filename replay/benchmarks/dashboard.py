"""What the dashboard costs, and how soon an alarm is on it: `python -m replay.benchmarks.dashboard`. Linux only.

The real command runs on a pseudo-terminal, beside its peer, the same run with `--plain`. Live beds are two-lead text
streams at 250 Hz on loopback sockets, recorded as by default. The delay runs from sending the sample that decided a
VT alarm to reading its title from the terminal, so it includes the link and the engine. Without options, it rewrites
its tables in docs/dashboard.md.
"""

import argparse
import fcntl
import json
import math
import os
import platform
import pty
import re
import select
import socket
import struct
import subprocess
import sys
import tempfile
import termios
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import numpy as np
from numpy.typing import NDArray

from qtvlive.monitor import compile_kernels
from qtvlive.research.figures import table
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from qtvlive.sources.resolve import open_source
from qtvlive.store.layout import EVENTS
from qtvlive.stream import Block
from replay.page import PERFORMANCE, fill

FS, PACKET = 250, 5  # a packet every 20 ms
COLUMNS, ROWS = 200, 50
SETTLE_S = 35.0  # a large ward takes long to recognise all its devices
VT_EVERY_S, VT_LASTS_S = 20.0, 5.0
TITLE = b"*** VENTRICULAR TACHYCARDIA"
OPTIONS = f"--device ascii --fs {FS} --unit mV --lead 1 --lead 2 --baud 115200 --simulated".split()
WARM_UP_S = 11.0  # at 64 times real time, which fills the window and the scatter plot


class Run:
    """A command of qtvlive on a terminal that this process reads, noting when `sign` appears."""

    def __init__(self, arguments: Sequence[str], sign: bytes, name: str = "monitor") -> None:
        self._sign = sign
        self._terminal, theirs = pty.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", ROWS, COLUMNS, 0, 0))
        environment = os.environ | {"TERM": "xterm-256color", "LC_ALL": "C.UTF-8", "COLUMNS": "", "LINES": ""}
        command = [sys.executable, "-m", "qtvlive", name, *arguments]
        # In a session of its own, as a service or another terminal is: Linux shares out the cores by session.
        self._child = subprocess.Popen(
            command, stdin=theirs, stdout=theirs, stderr=theirs, env=environment, start_new_session=True
        )
        os.close(theirs)
        self.bytes_read = 0
        self.sign_seen: list[float] = []
        self._tail = b""

    def read_until(self, end: float) -> None:
        while select.select([self._terminal], [], [], max(0.0, end - time.monotonic()))[0]:
            data = os.read(self._terminal, 1 << 16)
            self.bytes_read += len(data)
            if self._sign in self._tail + data:
                self.sign_seen.append(time.monotonic())
            self._tail = data[1 - len(self._sign) :]

    def press(self, keys: str) -> None:
        os.write(self._terminal, keys.encode())

    def counters(self) -> NDArray[np.float64]:
        """Wall seconds, CPU seconds and bytes written."""
        user, system = Path(f"/proc/{self._child.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return np.array([time.monotonic(), (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"), self.bytes_read])

    def close(self) -> None:
        self._child.terminate()
        os.close(self._terminal)
        self._child.wait()


@contextmanager
def running(arguments: Sequence[str], sign: bytes = TITLE, name: str = "monitor") -> Iterator[Run]:
    run = Run(arguments, sign, name)
    try:
        yield run
    finally:
        run.close()


def machine() -> str:
    """Asked before a benchmark, which would add to the load."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}"
    load = f"The load average before it began was {os.getloadavg()[0]:.1f}"
    return f"Measured on {processor}, with Linux and Python {platform.python_version()}. {load}."


def timing(delays: Sequence[float]) -> str:
    return f"{median(delays):.2f} s, {max(delays):.2f} s ({len(delays)} alarms)" if delays else "no VT alarm"


def cost(spent: NDArray[np.float64]) -> list[str]:
    wall_s, cpu_s, written = spent
    return [f"{cpu_s / wall_s:.0%}", f"{written / wall_s / 1000:.0f} kB/s"]


def replayed(beds: int, plain: bool, seconds: float) -> list[str]:
    with running([*["demo"] * beds, *(["--speed", "1", "--plain"] if plain else ["--speed", "64"])]) as run:
        while not run.bytes_read:
            run.read_until(time.monotonic() + 0.1)
        if not plain:
            run.read_until(time.monotonic() + WARM_UP_S)
            run.press("------\t" * beds)  # each bed down to real time
        run.read_until(time.monotonic() + 3)
        before = run.counters()
        run.read_until(time.monotonic() + seconds)
        return [*cost(run.counters() - before), ""]


def patients(beds: int, seconds: float) -> list[NDArray[np.float64]]:
    """The first has a VT now and then."""
    starts = np.arange(SETTLE_S + 5, SETTLE_S + seconds - 2 * VT_LASTS_S, VT_EVERY_S)
    episodes = tuple(Episode("vt", start, start + VT_LASTS_S, value=150) for start in starts)
    everybody = [Patient(leads=2, seed=seed, episodes=() if seed else episodes) for seed in range(beds)]
    return [SimulatedEcg(patient, SETTLE_S + seconds).samples.round(3) for patient in everybody]


def live(beds: int, plain: bool, seconds: float) -> list[str]:
    signals = patients(beds, seconds)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in signals]
        sources = [f"serial:socket://127.0.0.1:{server.getsockname()[1]}" for server in servers]
        with running([*sources, *OPTIONS, "--record", folder, *["--plain"] * plain]) as run:
            links = [stack.enter_context(accept(server)) for server in servers]
            sent_at, spent = stream(run, links, signals)
        delays = alarm_delays(next(Path(folder).glob("bed1_*")), signals[0], sent_at, run.sign_seen)
    return [*cost(spent), timing(delays)]


def accept(server: socket.socket) -> socket.socket:
    server.settimeout(60)
    link, _ = server.accept()
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def stream(
    run: Run,
    links: list[socket.socket],
    signals: list[NDArray[np.float64]],
    each_packet: Callable[[float], None] = lambda _: None,
) -> tuple[list[float], NDArray[np.float64]]:
    """Returns when each packet was sent, and the counters' rise once the beds had settled."""
    started, sent_at, before = time.monotonic(), [], run.counters()
    for first in range(0, len(signals[0]), PACKET):
        run.read_until(started + first / FS)
        sent_at.append(time.monotonic())
        for link, signal in zip(links, signals, strict=True):
            link.sendall(b"%.3f,%.3f\n" * PACKET % tuple(signal[first : first + PACKET].ravel().tolist()))
        each_packet(first / FS)
        if first == SETTLE_S * FS:
            before = run.counters()
        if first % (VT_EVERY_S * FS) == (VT_EVERY_S - 2) * FS:
            run.press("a")  # so that the last VT has left the screen before the next
    return sent_at, run.counters() - before


def alarm_delays(recording: Path, signal: NDArray[np.float64], sent_at: list[float], seen: list[float]) -> list[float]:
    with open_source(str(recording)) as source:
        start = np.concatenate([item.samples for item in source.items() if isinstance(item, Block)])[:FS]
    missed = min(
        range(round(SETTLE_S) * FS), key=lambda shift: np.abs(signal[shift : shift + FS] - start).sum()
    )  # at connection
    events = map(json.loads, (recording / EVENTS).read_text().splitlines())
    raised = [event["raised_s"] for event in events if (event.get("kind"), event.get("phase")) == ("vt", "raised")]
    decided = [sent_at[(round(time_s * FS) + missed) // PACKET] for time_s in raised]
    if any(at - 1 < when < at for at in decided for when in seen):
        raise SystemExit("an alarm's title was on the screen before it was raised, so its delay is unknown")
    return [next((when for when in seen if when >= at), math.inf) - at for at in decided]


def start_up(source: str) -> list[str]:
    """The median of five starts: until the dashboard's trace runs, and until `--json` prints a beat."""
    seconds = []
    for arguments, sign in (([source], b"auto gain"), ([source, "--json"], b'"beat"')):
        times = []
        for _ in range(5):
            started = time.monotonic()
            with running(arguments, sign) as run:
                while not run.sign_seen:
                    run.read_until(time.monotonic() + 0.1)
            times.append(run.sign_seen[0] - started)
        seconds.append(f"{median(times):.1f} s")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="measured in each run (default: 60)")
    parser.add_argument("--beds", type=int, nargs="*", default=[1, 16])
    parser.add_argument("--start", nargs="*", default=["demo"], metavar="SOURCE", help="time the start of these")
    args = parser.parse_args()
    compile_kernels(print)
    measured_on = machine()
    costs = [
        (beds, name, "plain lines" if plain else "dashboard", *measure(beds, plain, args.seconds))
        for beds in args.beds
        for name, measure in (("replay", replayed), ("live", live))
        for plain in (False, True)
    ]
    starts = [(f"`{source}`", *start_up(source)) for source in args.start]
    tables = (
        table(("Beds", "Source", "Display", "Of one core", "To the terminal", "Delay: median, longest"), costs),
        table(("From the command's start", "The trace is on the screen", "`--json` prints a beat"), starts),
    )
    print(figures := "\n\n".join([*tables, measured_on]))
    if args == parser.parse_args([]):
        fill("dashboard", figures, PERFORMANCE.with_name("dashboard.md"))


if __name__ == "__main__":
    main()
