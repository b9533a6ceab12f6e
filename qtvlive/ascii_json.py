"""JSON in pure ASCII, which msgspec cannot write. For any other JSON, use msgspec.

Stored lines and the ids that are hashed from JSON must keep their bytes, and users' text must not steer a terminal.
It also carries infinity, and the lone surrogates of a name that is not valid UTF-8.
"""

import json
from collections.abc import Callable
from typing import Any

decode = json.loads
encode = json.JSONEncoder().encode
encode_compactly = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode
encode_indented = json.JSONEncoder(indent=2).encode


def escaped(text: str) -> str:
    """One line, for a format that holds nothing but ASCII."""
    return encode(text)[1:-1]


def encode_strictly(value: object, default: Callable[[Any], object]) -> str:
    """Raises ValueError for NaN and infinity. `default` gives the plain form of any other type."""
    return json.dumps(value, default=default, allow_nan=False)
