"""The part of the flight core that is specialised to one model.

A *flight program* is a copy of this package beside a generated `model.py`, whose interface is
`model.pyi`. Sizes and weights are then constants, and numba's cache is per model.
"""
