"""What a board is given: the executable, the C library or the Python runtime."""
