"""Downloads come from a server on loopback that is laid out like PhysioNet."""

import hashlib
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest
from numpy.testing import assert_allclose

from qtvlive.errors import InputError
from tests.sources.formats.files import ecg_mv, read, write_wfdb

MV = ecg_mv(10, leads=2)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.asked.append(self.path)
        body = server.files.get(self.path)
        fault = next(server.faults.get(self.path.rpartition("/")[2], iter(())), None)
        if body is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        self.send_response(200)
        if fault != "cut without a length":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[::-1] if fault == "wrong" else body[: len(body) // 2] if fault else body)

    def log_message(self, *_):
        pass


class Server(HTTPServer):
    def publish(self, database, files, version="1.0.0"):
        sums = "".join(f"{hashlib.sha256(body).hexdigest()} {name}\n" for name, body in files.items())
        for name, body in (files | {"SHA256SUMS.txt": sums.encode()}).items():
            self.files[f"/files/{database}/{version}/{name}"] = body


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    for name in ("424", "425"):
        write_wfdb(folder, MV, name=name)
    return {path.name: path.read_bytes() for path in folder.iterdir()} | {"424.atr": b"\0\0", "424.hea-": b"old"}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("QTVLIVE_DATA_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("QTVLIVE_DATA", raising=False)
    return tmp_path / "cache"


@pytest.fixture
def server(records, cache, monkeypatch):
    with Server(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked = {}, {}, []
        server.publish("vfdb", records)
        monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))  # between attempts
        monkeypatch.setenv("QTVLIVE_PHYSIONET_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def kept(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file() and path.name != "SHA256SUMS.txt")


def test_a_record_is_fetched_with_its_labels_and_then_needs_no_network(run, server, cache):
    with pytest.raises(InputError, match="run `qtvlive fetch vfdb/424`"):
        read("vfdb/424")
    assert run("fetch", "vfdb/424").status == 0
    assert kept(cache) == ["424.atr", "424.dat", "424.hea"]
    server.asked.clear()
    assert_allclose(read("vfdb/424").samples, MV)
    assert "verified, 0 files downloaded" in run("fetch", "vfdb/424.hea").out
    assert server.asked == []


def test_whoever_may_read_the_users_other_files_may_read_the_downloads(run, server, cache):
    run("fetch", "vfdb/424")
    (cache / "other").touch()
    assert {path.stat().st_mode for path in (cache / "vfdb").iterdir()} == {(cache / "other").stat().st_mode}


def test_a_source_that_needs_no_download_loads_no_library_for_one():
    program = (
        "import sys; from qtvlive.sources.download import fetch_if_missing; fetch_if_missing('ecg.csv', print); "
        "assert not {'pooch', 'requests', 'qtvlive.cli'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_database_goes_into_a_folder_that_qtvlive_data_can_name(run, server, monkeypatch, tmp_path):
    assert "2 records" in run("fetch", "vfdb", "--to", "data").out
    monkeypatch.setenv("QTVLIVE_DATA", str(tmp_path / "data"))
    assert_allclose(read("vfdb/425").samples, MV)


@pytest.mark.parametrize("command", [["monitor", "--speed", "max", "--json"], ["analyze", "--out", "results"]])
def test_a_name_as_a_source_is_downloaded_once(run, server, command):
    first = run(*command, "vfdb/424")
    assert (first.status, "downloading vfdb/424" in first.err) == (0, True)
    server.asked.clear()
    assert run(*command, "vfdb/424").out == first.out
    assert "beat" in first.out
    assert run(*command, "results/424x").status == 2  # a mistyped path is not looked for on the network
    assert server.asked == []


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "cut short"),
        ("cut without a length", "does not match"),
        ("wrong", "does not match"),
        (503, "503"),
        (404, "not there"),
    ],
)
def test_a_failed_download_leaves_no_record_and_the_next_one_works(run, server, cache, fault, cause):
    server.faults["424.dat"] = iter([fault] * 9)
    result = run("fetch", "vfdb/424")
    assert (result.status, result.err.count("\n"), cause in result.err) == (1, 1, True)
    assert kept(cache) == []
    server.faults["424.dat"] = iter(["cut", 500])
    assert run("fetch", "vfdb/424").status == 0
    assert_allclose(read("vfdb/424").samples, MV)


def test_a_file_that_was_spoilt_in_the_cache_is_fetched_again(run, server, cache):
    run("fetch", "vfdb/424")
    (cache / "vfdb/424.dat").write_bytes(b"spoilt")
    assert "1 files downloaded" in run("fetch", "vfdb/424").out
    assert_allclose(read("vfdb/424").samples, MV)


def test_versions_inner_folders_and_segments(run, server, records):
    server.publish("challenge-2015", {f"training/{name}": body for name, body in records.items()})
    joined = {"p1/all.hea": b"all/2 2 250 5000\n424 2500\n425 2500\n"}
    server.publish("other", joined | {f"p1/{name}": body for name, body in records.items()}, "2.1")
    assert run("fetch", "challenge-2015/424", "other@2.1/p1/all").status == 0
    assert len(read("challenge-2015/424").samples) == 2500
    assert len(read("other@2.1/p1/all").samples) == 5000


@pytest.mark.parametrize("at_root", [None, {"training.zip": b"1"}])
def test_checksums_are_also_found_in_the_folder_of_the_records(run, server, records, cache, at_root):
    sums = "".join(f"{hashlib.sha256(body).hexdigest()} *{name}\n" for name, body in records.items())
    for name, body in (records | {"SHA256SUMS": sums.encode(), "425.dat": b"spoilt"}).items():
        server.files[f"/files/challenge-2015/1.0.0/training/{name}"] = body
    if at_root:
        server.publish("challenge-2015", at_root)
    assert run("fetch", "challenge-2015/424").status == 0
    assert_allclose(read("challenge-2015/424").samples, MV)
    assert "does not match" in run("fetch", "challenge-2015/425").err
    server.asked.clear()
    assert (run("fetch", "challenge-2015/424").status, server.asked) == (0, [])


@pytest.mark.parametrize(
    ("database", "version", "inner"),
    [
        ("ludb", "1.0.1", "data/"),
        ("mvtdb", "1.0", "data/"),
        ("challenge-2014", "1.0.0", "set-p2/"),
        ("twadb", "1.0.0", ""),
    ],
)
def test_a_known_database_needs_neither_its_version_nor_its_folder(run, server, records, database, version, inner):
    server.publish(
        database, {f"{at}{name}": body for name, body in records.items() for at in (inner, "other/")}, version
    )
    for name in (f"{database}/other/425", f"{database}/424", f"{database}@{version}/{inner}424"):
        with pytest.raises(InputError, match="run `qtvlive fetch"):
            read(name)
        assert run("fetch", name).status == 0
        assert_allclose(read(name).samples, MV)


def test_listed_paths_cannot_leave_the_cache(run, server, records, tmp_path):
    server.publish("vfdb", {"424.hea": b"424 1 250\n../../out.dat 16\n", "../../out.dat": b"1", "../../out.hea": b"1"})
    run("fetch", "vfdb")
    assert kept(tmp_path) == ["424.hea"]


@pytest.mark.parametrize(
    ("name", "status", "message"),
    [
        ("vfdb/4240", 2, 'did you mean "424"'),
        ("vfbd", 2, 'did you mean "vfdb"'),
        ("../vfdb", 2, "not a PhysioNet name"),
        ("ahadb/7201", 2, "licensed separately"),
        ("aha", 2, "licensed separately"),
        ("cudb", 1, "lists no checksums"),
    ],
)
def test_what_cannot_be_fetched_is_explained_in_one_line(run, server, name, status, message):
    server.files["/files/cudb/1.0.0/SHA256SUMS.txt"] = b"<html>Please log in</html>"
    result = run("fetch", name)
    assert (result.status, result.err.count("\n")) == (status, 1)
    assert message in result.err


def test_the_aha_sample_comes_with_a_word_on_the_full_database(run, server, records):
    server.publish("ahadb", records)
    result = run("fetch", "ahadb")
    assert (result.status, "licensed separately" in result.err) == (0, True)


def test_without_a_connection_the_message_gives_a_way_out(run, server):
    server.shutdown()
    server.server_close()
    result = run("fetch", "vfdb/424")
    assert (result.status, "no connection" in result.err, "QTVLIVE_DATA" in result.err) == (1, True, True)
