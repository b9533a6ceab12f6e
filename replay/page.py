"""Rewrites the generated blocks of a page. A block lies between `<!-- begin NAME -->` and `<!-- end NAME -->`."""

from pathlib import Path

from qtvlive.errors import InputError

VALIDATION = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
PERFORMANCE = VALIDATION.with_name("performance.md")


def fill(name: str, markdown: str, page: Path = VALIDATION) -> None:
    """Replace one block, and nothing else."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise InputError(f"{page} has no block {name}; add the lines {begin} and {end}")
    draft = page.with_suffix(".part")
    draft.write_text(f"{before}{begin}\n\n{markdown.strip()}\n\n{end}{after}", encoding="utf-8")
    draft.replace(page)
