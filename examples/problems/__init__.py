"""The example problems, which have no built-in model."""
