"""An analysis that a research command reads back, with other options than it was made with."""

import json

import numpy as np
import pytest

from qtvlive.cli import main
from qtvlive.sources.demo import Episode, Patient, SimulatedEcg


@pytest.fixture(scope="module")
def analysis(tmp_path_factory):
    """Of 120 s, with the lead off from 40 to 90 s."""
    folder = tmp_path_factory.mktemp("loading")
    ecg = SimulatedEcg(Patient(episodes=(Episode("lead_off", 40, 90),)), 120)
    np.savetxt(folder / "ecg.csv", ecg.samples, "%.4f", header="ECG (mV)", comments="")
    assert main(["analyze", str(folder / "ecg.csv"), "--fs", str(ecg.fs), "--out", str(folder)]) == 0
    return folder / "ecg"


def test_an_alarm_that_is_under_way_at_the_start_still_counts(analysis, capsys):
    (listing := analysis.with_name("list.csv")).write_text("record,group\necg,a\n")
    assert main(["compare", str(listing), "--index", "analysable_s", "--start", "60", "--json"]) == 0
    row = json.loads(capsys.readouterr().out.splitlines()[0])
    assert row["analysable_s"] == pytest.approx(30, abs=5)


@pytest.mark.parametrize("options", [[], ["--counting", "paper"]])
def test_other_settings_are_said_not_to_reach_the_alarms(analysis, options, capsys):
    assert main(["evaluate", str(analysis), *options]) == 0
    assert ("do not reach the alarms and warnings" in capsys.readouterr().err) == bool(options)
