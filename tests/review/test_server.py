"""The command, and what its server refuses."""

import socket
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import requests

from qtvlive.cli import main
from qtvlive.store.opening import open_case
from replay.benchmarks.browser import reviewing

STRIP = {"correction": "strip", "values": {"time_s": 100}}


def status(address, path, **headers):
    connection = HTTPConnection("127.0.0.1", urlsplit(address).port)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as response:
        connection.close()
        return response.status


def test_only_the_token_on_the_own_host_and_origin_gets_an_answer(analysis):
    with reviewing(analysis, "--reviewer", "R1") as (address, process):
        own = urlsplit(address)
        assert (own.hostname, len(own.path)) == ("127.0.0.1", 34)
        assert status(address, own.path) == status(address, own.path, Host="localhost:9000") == 200
        for path in ("/", "/api/overview", "/main.js", f"{own.path[:-2]}/", f"/x{own.path}", "/%C3%A9/"):
            assert status(address, path) == 403
        assert status(address, own.path, Host=f"example.org:{own.port}") == 403
        for name in ("../server.py", "..%2Fserver.py", "summary.json"):
            assert status(address, own.path + name) == 404
        for origin in ("http://example.org", "null", "http://127.0.0.1:1"):
            assert requests.post(f"{address}api/correct", json=STRIP, headers={"Origin": origin}).status_code == 403
        assert open_case(analysis).corrections == []
        assert requests.post(f"{address}api/correct", json=STRIP, headers={"Origin": f"http://{own.netloc}"}).ok
        assert [entry.who for entry in open_case(analysis).corrections] == ["R1"]
        policy = requests.get(address).headers["Content-Security-Policy"]
        assert "default-src 'none'; script-src 'self'; style-src 'self'" in policy
        with socket.socket() as other:  # which would fail if the server had taken the port on every address
            other.bind(("127.0.0.2", own.port))
        process.terminate()
        assert process.wait() == 0


def test_a_wrong_request_is_answered_with_its_cause(analysis):
    with reviewing(analysis) as (address, _):
        for query, complaint in {
            "strip?start=0&end=1e9": "give a number from 0 to 120",
            "closeup?t=nan": "t is 'nan'",
            "trends?start=0&end=9&bins=9&names=qtc": 'did you mean "qt',
        }.items():
            assert complaint in requests.get(f"{address}api/{query}").json()["error"]
        for body, complaint in (
            ([], "send a JSON object"),
            ({"correction": "undo", "values": {}}, "already been undone"),
        ):
            response = requests.post(f"{address}api/correct", json=body)
            assert response.status_code == 400
            assert complaint in response.json()["error"]


def test_a_file_is_analysed_first_and_keeps_its_corrections(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    for count in (0, 1):
        with reviewing("demo", "--duration", "120") as (address, _):
            assert len(requests.get(f"{address}api/overview").json()["corrections"]) == count
            assert requests.get(f"{address}api/strip?start=50&end=60").json()["pieces"][0]["traces"][0][0] is not None
            assert requests.post(f"{address}api/correct", json=STRIP).ok


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(["--lead", "II"], "--lead is for a file to analyse"), (["--port", "70000"], "give another --port")],
)
def test_wrong_usage_is_refused(analysis, options, complaint, capsys):
    assert main(["review", str(analysis), "--no-browser", *options]) == 2
    assert complaint in capsys.readouterr().err


def test_what_is_no_recording_is_refused(tmp_path, capsys):
    assert main(["review", str(tmp_path)]) == main(["review", str(tmp_path / "none.edf"), "--out", str(tmp_path)]) == 2
    said = capsys.readouterr().err
    assert "is no recording or analysis" in said
    assert "there is no file" in said
