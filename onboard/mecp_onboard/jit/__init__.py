"""What flight code is built from: numba's options and cache, pointers, vectors and matrices."""
