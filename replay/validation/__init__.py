"""The sections of docs/validation*.md. Each is a function from a Bench to Markdown."""
