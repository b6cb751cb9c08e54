"""The numerical experiments of Wang and Chen, repeated."""
