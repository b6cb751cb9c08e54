"""Small linear algebra, in place."""

from mecp_onboard.jit.pointers import Pointer, inlined, kernel


@kernel
def remove(direction: Pointer, vector: Pointer, size: int) -> None:
    """Take the part along `direction` out of `vector`."""
    overlap, square = 0.0, 1e-300
    for i in range(size):
        overlap += direction[i] * vector[i]
        square += direction[i] * direction[i]
    for i in range(size):
        vector[i] -= overlap / square * direction[i]


@inlined
def solve_symmetric(matrix: Pointer, vector: Pointer, size: int) -> None:
    """Divide `vector` by a positive definite `matrix`, whose lower triangle is given and lost."""
    for k in range(size):
        pivot = matrix[k * size + k] = 1.0 / matrix[k * size + k]
        for j in range(k + 1, size):
            factor = matrix[j * size + k] * pivot
            vector[j] -= factor * vector[k]
            for i in range(k + 1, j + 1):
                matrix[j * size + i] -= factor * matrix[i * size + k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            vector[k] -= matrix[j * size + k] * vector[j]
        vector[k] *= matrix[k * size + k]
