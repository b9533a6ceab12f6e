"""A real monitor process meets kill -9, a hang-up and a full disk."""

import random
import shutil
import signal
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import wfdb

from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.config import Config
from qtvlive.events import Alarm
from qtvlive.monitor import compile_kernels
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.sources.resolve import open_source
from qtvlive.store.opening import open_case
from qtvlive.store.recording import Recording
from tests.outputs.driving import wait_until
from tests.outputs.mllp_receiver import ALARM, VALUES, Receiver
from tests.recording.live_patient import EARLY_S, ECG, FS, GAP, Run
from tests.recording.stored import stored_events

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's signals and limits")


@pytest.fixture(scope="module", autouse=True)
def _kernels():
    compile_kernels()


def sound_recording(parent):
    """The one recording there. Its samples must be the patient's, and give the stored events again."""
    (folder,) = parent.glob("bed1_*")
    recording = Recording(folder)
    samples, truth = recording.samples(0, recording.stored_sample), ECG.block(0, recording.stored_sample)
    truth[GAP.start : GAP.stop] = np.nan
    np.testing.assert_allclose(samples, truth, atol=1e-6)
    np.testing.assert_array_equal(wfdb.rdrecord(str(folder / "ecg")).p_signal, samples)
    with open_source(str(folder)) as source:
        monitor = new_monitor(source.info, Config.from_dict(source.info.settings))
        replayed = [event for item in source.items() for event in feed(monitor, item)] + monitor.finish()
    stored = [event for event in stored_events(folder) if not (isinstance(event, Alarm) and event.id >= FIRST_ID)]
    is_whole = recording.notes_of("end") and recording.stored_sample == recording.end_sample
    assert stored == (replayed if is_whole else replayed[: len(stored)])
    return recording, stored


def test_after_kill_9_at_random_moments_what_is_left_opens_and_replays(tmp_path):
    chance, missing_s = random.Random(7), []
    with ExitStack() as stack:
        runs = [stack.enter_context(Run("--record", tmp_path / str(number))) for number in range(3)]
        for number, run in enumerate(runs):
            wait_until(lambda: run.heard_until_s() > EARLY_S + 2)  # noqa: B023 - called at once
            wait_until(lambda: any(path.stat().st_size for path in tmp_path.glob(f"{number}/*/events.jsonl")))  # noqa: B023
            time.sleep(chance.random())
            run.process.kill()
            assert run.wait() == -signal.SIGKILL
    for number, run in enumerate(runs):
        recording, stored = sound_recording(tmp_path / str(number))
        assert stored
        assert "was not closed" in open_case(recording.folder).notes[0]
        missing_s.append(run.last_beat_s() - recording.end_s)
    assert statistics.median(missing_s) <= 2  # a loaded machine may hold up any one of them


def test_after_a_hang_up_it_goes_on_recording_and_sending_and_a_replay_gives_the_same_events(tmp_path):
    with Receiver() as receiver:
        settings = tmp_path / "ward.toml"
        settings.write_text(f'[outputs.hl7]\nhost = "127.0.0.1"\nport = {receiver.start().port}\nvalues_every_s = 1')
        with Run("--record", tmp_path, "--config", settings) as run:
            wait_until(lambda: run.heard_until_s() > EARLY_S - 5)
            run.process.send_signal(signal.SIGHUP)
            hung_up_s, sent = run.heard_until_s(), len(receiver.of_type(VALUES))
            wait_until(lambda: run.heard_until_s() > hung_up_s + 1 and len(receiver.of_type(VALUES)) > sent + 2)
            run.process.terminate()
            assert run.wait() == 0, run.remarks
    recording, stored = sound_recording(tmp_path)
    assert recording.end_s > hung_up_s + 1
    assert open_case(recording.folder).notes == []
    assert {"tachy", "asystole"} <= {event.kind for event in stored if isinstance(event, Alarm)}
    asystole = [each for each in receiver.of_type(ALARM) if "MDC_EVT_ECG_ASYSTOLE" in each.text]
    assert (asystole[0].facet("EVENT_PHASE"), asystole[-1].facet("EVENT_PHASE")) == ("start", "end")
    assert {each.field("MSH", 11) for each in receiver.accepted} == {"P"}


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 1 MB in a mount namespace, which goes when the process that holds it does."""
    script = 'mount -t tmpfs -o size=1m none "$0" && echo mounted && read -r end'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "-rm", "sh", "-c", script, tmp_path], **pipes) as holder:
        if not holder.stdout.readline():
            pytest.skip("needs a mount namespace; the test of a size limit stands in")
        yield holder.pid


def test_a_full_disk_raises_storage_and_loses_nothing_if_room_is_made(tmp_path, small_disk):
    seen_from_here = Path(f"/proc/{small_disk}/root{tmp_path}")
    (seen_from_here / "other").write_bytes(bytes(950_000))
    enter = ["nsenter", f"--target={small_disk}", "--user", "--mount", "--preserve-credentials", "--wd=."]
    with Run("--record", tmp_path, before=enter) as run:

        def of_the_recording():  # the journal has an alarm of its own, once it outgrows the block that it has
            return [alarm for alarm in run.alarms("storage") if "the stay's journal" not in alarm["detail"]]

        (raised,) = wait_until(lambda: run.heard_until_s() and of_the_recording())
        assert "No space left on device" in raised["detail"]
        wait_until(lambda: run.heard_until_s() > max(raised["raised_s"], EARLY_S) + 1)
        assert of_the_recording() == [raised]
        (seen_from_here / "other").unlink()
        wait_until(lambda: set({each["id"]: each["phase"] for each in run.alarms("storage")}.values()) == {"cleared"})
        run.process.terminate()
        assert run.wait() == 0, run.remarks
    assert sound_recording(shutil.copytree(seen_from_here, tmp_path / "kept"))[0].end_s > EARLY_S


def test_a_size_limit_that_is_never_lifted_leaves_a_recording_that_opens_and_fails_the_run(tmp_path):
    with Run("--record", tmp_path, "--duration", EARLY_S + 2, before=["prlimit", "--fsize=100001"]) as run:
        assert run.wait() == 1
    assert "File too large" in run.alarms("storage")[0]["detail"]
    assert run.last_beat_s() > EARLY_S
    assert "the end of the recording is lost" in "".join(run.remarks)
    recording, _ = sound_recording(tmp_path)
    case = open_case(recording.folder)
    assert (recording.stored_sample, case.ecg_lost) == (50 * FS, [(50, recording.end_s)])
    assert case.problems[0] == "ecg.dat is missing or cut short"
    assert case.absences[-1][1:] == (recording.end_s, "damaged")  # as its events were not stored either
