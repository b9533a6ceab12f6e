"""What tells one input from another, so that corrections stay with the ECG that they were made on."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from qtvlive.store.reader import Recording


def recording_identity(recording: Recording) -> str:
    """Its samples may still be growing, so they cannot be hashed."""
    return _hash([recording.bed, recording.started_utc, recording.info.name, recording.info.start_sample])


def analysis_identity(summary: Mapping[str, Any]) -> str:
    """The rate is part of it, as `--fs` moves every time. A pipe has no hash, so its length and beats stand in."""
    source, hashes = summary["input"]["source"], [file["sha256"] for file in summary["input"]["files"]]
    unhashed = [source] if source == "demo" else [source, summary["end_s"], summary.get("beats")]
    return _hash([hashes or unhashed, summary.get("fs")])


def _hash(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
