"""The ground segment: problems, extremals, datasets, training, export and simulation."""
