"""A few weighted nodes that stand for many."""

import numpy as np


def gauss_rule(values: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule of each row's discrete distribution, by the Lanczos recurrence.

    It matches the first 2·size − 1 moments. Spare nodes get no weight.
    """
    vector = np.sqrt(np.broadcast_to(weights, values.shape))
    previous, coupling = np.zeros_like(vector), np.zeros((len(values), 1))
    jacobi = np.zeros((len(values), size, size))
    for k in range(size):
        jacobi[:, k, k] = (values * vector**2).sum(axis=1)
        rest = (values - jacobi[:, k, k, None]) * vector - coupling * previous
        coupling = np.linalg.norm(rest, axis=1, keepdims=True)
        coupling[coupling < 1e-7] = 0
        previous, vector = vector, rest / np.where(coupling > 0, coupling, np.inf)
        if k + 1 < size:
            jacobi[:, k + 1, k] = coupling[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2
