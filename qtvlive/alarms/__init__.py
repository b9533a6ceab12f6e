"""Alarm kinds, the conditions that the engine decides, and the annunciator that people deal with."""
