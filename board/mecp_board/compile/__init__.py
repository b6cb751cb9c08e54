"""From the flight core's numba source to an object file for a processor."""
