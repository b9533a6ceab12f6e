"""The parts of the screen. Each draws into the sheet that it is given, whatever its size."""
