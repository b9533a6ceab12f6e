import gc
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# Nothing listens on this loopback port, so no test can download from PhysioNet.
os.environ["QTVLIVE_PHYSIONET_URL"] = "http://127.0.0.1:9"
os.environ["no_proxy"] = os.environ["NO_PROXY"] = "127.0.0.1,localhost"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported lives to the end. Each full collection would walk it again, and a report asks for two."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.collect()
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _own_data_folder(tmp_path_factory):
    """Live sources are recorded by default, and no test's recording belongs among the user's."""
    os.environ["XDG_DATA_HOME"] = str(tmp_path_factory.mktemp("data"))
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(scope="session", autouse=True)
def _own_sockets(_own_data_folder):
    """No test may find a monitor of the user's. A socket's path must be short, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.delenv("QTVLIVE_SOCKET", raising=False)
        patch.setenv("TMPDIR", folder)
        patch.setattr(tempfile, "tempdir", folder)
        yield


@pytest.fixture(autouse=True)
def _no_downloads_of_the_user(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("QTVLIVE_DATA_CACHE", str(tmp_path_factory.getbasetemp() / "downloads"))


@pytest.fixture(scope="session", autouse=True)
def _open_stays_end_with_their_last_entry():
    """They run up to now, and no test may depend on today's date. A test of that sets a time of its own here."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qtvlive.store.recorded.time", SimpleNamespace(time=lambda: 0.0))
        yield


@pytest.fixture(scope="session")
def real_record():
    """`real_record("vfdb/424")` is the path of that record's header under QTVLIVE_DATA, or the test is skipped."""
    folder = os.environ.get("QTVLIVE_DATA")

    def find(name):
        header = Path(folder or "", f"{name}.hea")
        if not folder or not header.is_file():
            pytest.skip(f"needs {name}: run `qtvlive fetch {name} --to DIR` and set QTVLIVE_DATA=DIR")
        return header

    return find


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """Self-signed, each with its key in the same file."""
    if not shutil.which("openssl"):
        pytest.skip("needs the openssl program")
    folder, found = tmp_path_factory.mktemp("tls"), {}
    for name, subject in {"receiver": "IP:127.0.0.1", "other": "DNS:other.invalid"}.items():
        found[name] = str(folder / f"{name}.pem")
        request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN={name} -addext"
        files = ["-keyout", found[name], "-out", found[name]]
        subprocess.run(
            ["openssl", *request.split(), f"subjectAltName={subject}", *files], check=True, capture_output=True
        )
    return found


@pytest.fixture(scope="session")
def capture():
    """`capture(name)` is that file of the folder `monitors` beside QTVLIVE_DATA, or the test is skipped."""

    def find(name):
        path = Path(os.environ.get("QTVLIVE_DATA", "")).absolute().parent / "monitors" / name
        if not (os.environ.get("QTVLIVE_DATA") and path.is_file()):
            pytest.skip(f"needs {name} in a folder `monitors` beside QTVLIVE_DATA")
        return path

    return find
