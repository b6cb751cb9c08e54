"""The built-in problems, each with its trained model."""

# These names were released as standing for the built-in even where a folder has the same name.
# Every later one gives way to such a folder, so that a new built-in breaks nobody's script.
FIRST_RELEASED = frozenset({"glide", "lunar_landing", "proximity", "rendezvous", "slew"})
