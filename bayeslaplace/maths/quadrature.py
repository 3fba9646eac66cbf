"""A few weighted nodes that stand for many."""

import numpy as np
from scipy import optimize


def gauss_rule(values: np.ndarray, weights: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule of each row's discrete distribution, by the Lanczos recurrence.

    It matches the first 2·size − 1 moments. Spare nodes get no weight.
    """
    vector = np.sqrt(np.broadcast_to(weights, values.shape))
    previous = np.zeros_like(vector)
    coupling = np.zeros((len(values), 1))
    jacobi = np.zeros((len(values), size, size))
    for k in range(size):
        jacobi[:, k, k] = (values * vector**2).sum(axis=1)
        rest = (values - jacobi[:, k, k, None]) * vector - coupling * previous
        coupling = np.linalg.norm(rest, axis=1, keepdims=True)
        coupling[coupling < 1e-7] = 0
        previous = vector
        vector = rest / np.where(coupling > 0, coupling, np.inf)
        if k + 1 < size:
            jacobi[:, k + 1, k] = coupling[:, 0]
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[:, 0] ** 2


def few_columns(functions: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """New weights, nearly all 0, under which each row keeps its weighted mean.

    The rows' ``size`` leading combinations are matched exactly, which by Carathéodory's theorem
    takes no more columns than that. Twice as many are taken for as long as a mean is 1% off.
    """
    rows = np.vstack([functions / (functions @ weights)[:, None], np.ones(len(weights))])
    root = np.sqrt(weights)
    _, singular_values, basis = np.linalg.svd(rows * root, full_matrices=False)
    while True:
        leading = basis[:size][singular_values[:size] > 1e-9 * singular_values[0]]
        sparse = optimize.nnls(leading, leading @ root, maxiter=100 * size)[0] * root
        if size >= len(basis) or np.abs(rows @ sparse / sparse.sum() - 1).max() < 0.01:
            return sparse / sparse.sum()
        size *= 2
