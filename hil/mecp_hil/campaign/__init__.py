"""Runs against a target: flying them, recording them and adding them up."""
