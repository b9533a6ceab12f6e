"""Fixtures: an analysis and recordings of the simulated patient, which each test may change."""

import shutil
import time

import pytest

from tests.review import cases


@pytest.fixture(scope="session")
def _originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    (folder / "recorded").mkdir()
    bed = cases.Bed(folder / "recorded").until(150).until(155, gap=True).until(cases.LENGTH_S)
    return cases.analyse(folder), bed.close()


@pytest.fixture
def analysis(_originals, tmp_path):
    return shutil.copytree(_originals[0], tmp_path / "copy" / "night")


@pytest.fixture
def recording(_originals, tmp_path):
    """It has a gap from 150 to 155 s."""
    return shutil.copytree(_originals[1], tmp_path / "recorded" / _originals[1].name)


@pytest.fixture
def dosed(tmp_path):
    """A recording with a dose marked at 145 s."""
    (tmp_path / "dosed").mkdir()
    return cases.Bed(tmp_path / "dosed").until(145).dose("<b>sotalol</b>").until(280).close()


@pytest.fixture
def set_zone():
    """Of this computer, and so of the report and of a server that starts later."""
    with pytest.MonkeyPatch.context() as patch:
        yield lambda zone: (patch.setenv("TZ", zone), time.tzset())
    time.tzset()
