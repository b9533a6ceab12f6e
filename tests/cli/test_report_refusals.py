"""A stay that `report` cannot read is refused with the cause and the way out."""

import re

from qtvlive.cli import main
from qtvlive.store.journal import Journal
from qtvlive.store.layout import DESCRIPTION
from qtvlive.store.stay import StoredStay
from tests.recording.test_stay import UTC, Run


def refusal(stay, capsys):
    assert main(["report", str(stay)]) == 2
    return capsys.readouterr().err


def test_a_stay_without_samples(tmp_path, capsys):
    journal = Journal(tmp_path, "bed1", UTC)
    journal.begin("P1", "nurse")
    journal.flush()
    journal.close()
    assert "no samples were recorded in it; `qtvlive stays`" in refusal(journal.folder, capsys)


def test_a_stay_that_has_lost_its_recording_is_not_called_empty(tmp_path, capsys):
    stay = Run(tmp_path, UTC).end()
    (StoredStay(stay).recordings()[0] / DESCRIPTION).unlink()
    assert "its recordings are missing or damaged" in refusal(stay, capsys)


def test_a_stay_whose_sampling_rate_changes(tmp_path, capsys):
    stay = Run(tmp_path, UTC).end()
    Run(tmp_path, UTC + 10, stay, fs=500.0).end()
    named = re.search(r"at 250 Hz to .* at 500 Hz; name one of its recordings, such as (.+)", refusal(stay, capsys))
    assert main(["report", named[1]]) == 0
