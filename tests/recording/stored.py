"""A recording's events, in the order in which they were written."""

from qtvlive.store.event_lines import as_events, parse_events


def stored_events(folder):
    """A last line with no end was torn."""
    *lines, _ = (folder / "events.jsonl").read_bytes().split(b"\n")
    return [event for line in lines for kind, own in parse_events(line)[0].items() for event in as_events(kind, own)]
