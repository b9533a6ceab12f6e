"""Rewrites the generated blocks of a page. A block lies between `<!-- begin NAME -->` and `<!-- end NAME -->`."""

from pathlib import Path

from qtvlive.errors import InputError

VALIDATION = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
PERFORMANCE = VALIDATION.with_name("performance.md")


def page_with(name: str) -> Path:
    """The validation page that holds a block."""
    pages = sorted(VALIDATION.parent.glob("validation*.md"))
    return next((page for page in pages if f"<!-- begin {name} -->" in page.read_text(encoding="utf-8")), VALIDATION)


def fill(name: str, markdown: str, page: Path = VALIDATION, *, add: bool = False) -> None:
    """Replace one block, and nothing else. With `add`, a block that is not there goes at the end."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, begun, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if add and not begun:
        before, after = f"{before}\n", "\n"
    elif not found:
        raise InputError(f"{page} has no block {name}; add the lines {begin} and {end}")
    draft = page.with_suffix(".part")
    draft.write_text(f"{before}{begin}\n\n{markdown.strip()}\n\n{end}{after}", encoding="utf-8")
    draft.replace(page)
