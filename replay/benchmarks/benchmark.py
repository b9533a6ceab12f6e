"""The engine's speed and memory, beside its peers, on one thread and the same real ECG.

    python -m replay.benchmarks.benchmark --data DIR

It needs the `bench` extra, and rewrites the benchmark block of docs/performance.md. Run it on an idle machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import neurokit2
import numpy as np
from sleepecg import detect_heartbeats

from qtvlive import InputError, Monitor
from qtvlive.monitor import compile_kernels
from qtvlive.research.figures import table
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg
from replay.benchmarks.report_day import HOUR
from replay.page import PERFORMANCE, fill
from replay.validation.signals import Array, Ecg

FS = 250
LIVE_PUSH_S = 0.04
SLOW_PEER_MINUTES = 5


def best_cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def push_times_s(samples: Array, fs: int, push_s: float) -> Array:
    monitor, step, times = Monitor(fs, samples.shape[1]), round(push_s * fs), []
    for start in range(0, len(samples), step):
        began = time.perf_counter()
        monitor.push(samples[start : start + step])
        times.append(time.perf_counter() - began)
    return np.array(times)


def delineate_with_neurokit(lead: Array, method: str) -> None:
    with warnings.catch_warnings(action="ignore"):
        clean = neurokit2.ecg_clean(lead, FS)
        neurokit2.ecg_delineate(clean, neurokit2.ecg_peaks(clean, FS)[1], FS, method=method)


def beside_peers(hour: Array) -> str:
    lead = np.ascontiguousarray(hour[:, 0])
    part, parts = lead[: SLOW_PEER_MINUTES * 60 * FS], 60 / SLOW_PEER_MINUTES
    seconds = {
        ("SleepECG", "R peaks, offline"): best_cpu_s(lambda: detect_heartbeats(lead, FS)),
        ("qtvlive", "beats, labels, QT, windows, alarms"): best_cpu_s(lambda: push_times_s(lead[:, None], FS, 60)),
    }
    for method in ("prominence", "dwt"):
        work = partial(delineate_with_neurokit, part, method)
        seconds[f"NeuroKit2 (`{method}`)", "R peaks and wave marks, offline"] = parts * best_cpu_s(work, 2)
    least = min(seconds.values())
    rows = [(*names, f"{1000 * taken:.0f}", f"{taken / least:.1f}") for names, taken in seconds.items()]
    return table(("One hour of one lead", "Finds", "CPU, ms", "Times the fastest"), rows)


def live_row(name: str, samples: Array, fs: int) -> tuple[str, ...]:
    times_ms = 1000 * push_times_s(samples, fs, LIVE_PUSH_S)
    tracemalloc.start()
    monitor = Monitor(fs, samples.shape[1])
    for part in np.array_split(samples, 100):
        monitor.push(part)
    held_mb = tracemalloc.get_traced_memory()[0] / 1e6
    tracemalloc.stop()
    spread = (f"{value:.3f}" for value in (times_ms.mean(), np.percentile(times_ms, 99.9), times_ms.max()))
    return name, *spread, f"{1000 * LIVE_PUSH_S / times_ms.mean():.0f}", f"{held_mb:.2f}"


def live(hour: Array) -> str:
    episodes = (Episode("pvc", 0), Episode("vt", 700, 760), Episode("vf", 760, 820))
    twelve = SimulatedEcg(Patient(fs=1000, leads=12, episodes=episodes), 900).samples
    rows = [
        live_row("1 lead, 250 Hz", hour[:, :1].copy(), FS),
        live_row("2 leads, 250 Hz", hour, FS),
        live_row("12 leads, 1 kHz (simulated)", twelve, 1000),
    ]
    return table(("Pushes of 40 ms", "Mean, ms", "99.9%, ms", "Slowest, ms", "Engines a core", "Memory, MB"), rows)


def starts() -> str:
    def wall_s(*arguments: str) -> str:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "qtvlive", *arguments], env=environment, check=True, capture_output=True)
        return f"{time.perf_counter() - began:.2f}"

    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"QTVLIVE_KERNEL_CACHE": empty}
        short_run = ("monitor", "demo", "--duration", "5", "--speed", "max")
        rows = [
            ("`qtvlive --help`", wall_s("--help")),
            ("The first ever run, which compiles, to its first beats and out", wall_s(*short_run)),
            ("The same with the kernels cached", wall_s(*short_run)),
        ]
    return table(("Start", "Wall time, s"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True, help="a folder of PhysioNet databases")
    data = parser.parse_args().data
    try:
        hour = np.concatenate([Ecg.read(str(data / record)).samples for record in HOUR])
    except InputError as error:
        parser.exit(2, f"{error}\n")
    compile_kernels(print)
    figures = "\n\n".join([beside_peers(hour), live(hour), starts()])
    print(figures)
    fill("benchmark", figures, PERFORMANCE)


if __name__ == "__main__":
    main()
