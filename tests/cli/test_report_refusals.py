"""A stay that cannot be replayed is refused with the cause and the way out. Its report says what is known."""

import re

import pytest

from qtvlive.cli import main
from qtvlive.errors import InputError
from qtvlive.sources.resolve import open_source
from qtvlive.store.journal import Journal
from qtvlive.store.layout import DESCRIPTION, HEADER
from qtvlive.store.stay import StoredStay
from tests.recording.test_stay import UTC, Run
from tests.research.test_report import report


def refusal(stay):
    with pytest.raises(InputError) as raised:
        open_source(str(stay))
    return str(raised.value)


def test_a_stay_without_samples(tmp_path):
    journal = Journal(tmp_path, "bed1", UTC)
    journal.begin("P1", "nurse")
    journal.add("discharged", UTC + 600, who="nurse")
    journal.flush()
    journal.close()
    assert "no samples were recorded in it; `qtvlive stays`" in refusal(journal.folder)
    text = report(journal.folder).text
    assert ("Not analysed 0:10:00 of 0:10:00" in text, "nothing was recorded" in text) == (True, True)


def test_a_stay_that_has_lost_its_recording_is_not_called_empty(tmp_path, capsys):
    stay = Run(tmp_path, UTC).end()
    (folder,) = StoredStay(stay).recordings()
    for name in (DESCRIPTION, HEADER):
        (folder / name).unlink()
    assert "its recordings are missing or damaged" in refusal(stay)
    told = "a recording is left out"
    assert (told in report(stay).text, told in capsys.readouterr().err) == (True, True)


def test_a_stay_whose_sampling_rate_changes(tmp_path):
    stay = Run(tmp_path, UTC).end()
    Run(tmp_path, UTC + 10, stay, fs=500.0).end()
    named = re.search(r"at 250 Hz to .* at 500 Hz; name one of its recordings, such as (.+)", refusal(stay))
    assert main(["report", named[1]]) == 0
    assert "at 250 Hz, then II, V5 at 500 Hz" in report(stay).text
