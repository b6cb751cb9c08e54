"""How flight code is compiled: numba's options and cache, raw pointers and vector instructions."""
