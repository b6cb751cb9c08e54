"""Datasets of extremals: sampling, generation and storage."""
