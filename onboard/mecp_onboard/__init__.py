"""Flight code: the guidance step, the guard, the wire protocol and the serve loop."""
