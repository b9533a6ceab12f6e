import os
import shutil
import subprocess
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from qtvlive.sources.base import SourceOptions
from qtvlive.sources.protocols.olimex import AD8232, Olimex

HERE = Path(__file__).parent
HAS_TOOLS = shutil.which("avr-g++") and Path("/usr/include/simavr").is_dir() and Path("/usr/share/arduino").is_dir()


@pytest.mark.skipif(not (HAS_TOOLS or os.environ.get("CI")), reason="needs the AVR packages that .ci/run installs")
def test_the_sketch_compiles_and_samples_evenly_on_a_simulated_uno(tmp_path):
    subprocess.run(["make", "-s", "-C", HERE.parents[1] / "devices/ad8232", f"BUILD={tmp_path}"], check=True)
    subprocess.run(["cc", "-o", tmp_path / "uno", HERE / "uno.c", "-lsimavr"], check=True)
    lines = subprocess.check_output([tmp_path / "uno", tmp_path / "ad8232.elf"], text=True).splitlines()
    sampled_us = np.array([int(line.split()[1]) for line in lines if line.startswith("sample ")])
    decoder = Olimex(SourceOptions())
    readings = decoder.feed(bytes(int(line.split()[1]) for line in lines if line.startswith("byte ")))

    assert decoder.layout is AD8232
    assert len(readings) >= 372
    assert not any(reading.lost for reading in readings)
    assert np.diff(sampled_us) == pytest.approx(4000, abs=20)
    at_pin_mv = [reading.counts[0] * AD8232.adc_mv_per_count for reading in readings]
    assert at_pin_mv == pytest.approx(1000 + sampled_us[: len(readings)] / 1000, abs=10)
    runs = [(off, len(list(run))) for off, run in groupby(reading.lead_off for reading in readings)]
    assert [length for off, length in runs if off] == [50, 50]
