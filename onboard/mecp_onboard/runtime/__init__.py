"""Running a flight program from Python: as a controller, and behind a serial port."""
