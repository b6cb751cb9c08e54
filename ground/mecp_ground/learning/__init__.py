"""From a dataset to a network: features, training and the TFLite file."""
