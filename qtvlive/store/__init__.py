"""The formats on disk, their writers, the corrections, and `Case`, through which all of it is read back."""
