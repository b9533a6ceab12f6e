"""The error for anything that the user can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Wrong usage or unusable input. Its text is one line that names the cause and the way out."""


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """The way out of a misspelt name: the nearest known one, or else all of them."""
    names = list(known)
    near = get_close_matches(wrong, names, n=1)
    return f'did you mean "{near[0]}"?' if near else f"choose from {', '.join(names)}"
