"""Extremals of a problem: their equations, integration, conjugate test and shooting."""
