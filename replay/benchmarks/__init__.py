"""Scripts that measure speed, memory and delay, and those that take the pictures in docs/."""
