"""Closed loops: the plant, the scenario that is flown, and the verdict on it."""
