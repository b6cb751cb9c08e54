"""Extremals and their Jacobi fields, integrated many at a time in SIMD lanes."""
