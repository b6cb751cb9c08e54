"""A problem's necessary conditions: derived by sympy, printed as source, and evaluated."""
