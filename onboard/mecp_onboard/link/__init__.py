"""The target's end of the serial line: the port, frames and the session."""
