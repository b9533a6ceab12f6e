"""The recording format, which an output writes and a source reads. docs/recording-format.md specifies it."""
