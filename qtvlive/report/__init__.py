"""One self-contained, printable HTML page for a recording or an analysis."""
