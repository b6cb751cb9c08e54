"""From a dataset to a model: what the network sees, fitting it, and rounding it."""
