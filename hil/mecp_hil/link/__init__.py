"""The host's end of the serial line: frames, the session, and injected faults."""
