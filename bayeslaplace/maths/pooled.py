"""The density of normal estimates with their effects marginalised, and draws of those effects.

The covariance is that of the known sampling errors, plus a prior on each block of effects.
A block's prior is a Gaussian process over the stations, with exponential correlation, plus an
independent part. The kernels read and write lower triangles alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .compiling import kernel
from .linalg import factor_in_place, invert_factored, solve_lower, solve_upper
from .namespace import Operand
from .routine import as_argument

_LOG_TWO_PI = math.log(2 * math.pi)
_VARIANCE, _RANGE, _LOCAL = range(3)
_SIZE, _IS_CENTRED = range(2)
_SOLVED, _MOST_STEPS = 1e-6, 40  # a draw is then off by a thousandth of an sd


@dataclass(frozen=True)
class Block:
    """The prior of one block of effects.

    Without a ``size`` it has a row for each station, and with one it has no Gaussian process.
    If it ``is_centred``, its mean is taken out.
    """

    local_variance: Operand
    variance: Operand = 0.0
    range_km: Operand = 1.0
    size: int = 0
    is_centred: bool = False

    @property
    def spreads(self) -> list:
        return [self.variance, self.range_km, self.local_variance]


def forms_of(blocks: Sequence[Block]) -> np.ndarray:
    return np.array([[block.size, block.is_centred] for block in blocks], float)


def spreads_of(blocks: Sequence[Block], draws: int) -> np.ndarray:
    """On (draw, block, spread)."""
    spreads = [[np.broadcast_to(spread, draws) for spread in block.spreads] for block in blocks]
    return as_argument(np.moveaxis(np.array(spreads), -1, 0))


@kernel(nogil=True, error_model="numpy")
def _correlations(spreads: np.ndarray, distances: np.ndarray, forms: np.ndarray) -> np.ndarray:
    correlations = np.zeros((len(forms), len(distances), len(distances)))
    for b in range(len(forms)):
        if forms[b, _SIZE]:
            continue
        rate = -1 / spreads[b, _RANGE]
        repeats = b > 0 and not forms[b - 1, _SIZE] and spreads[b, _RANGE] == spreads[b - 1, _RANGE]
        for i in range(len(distances)):
            for j in range(i + 1):
                if repeats:
                    correlations[b, i, j] = correlations[b - 1, i, j]
                else:
                    correlations[b, i, j] = math.exp(rate * distances[i, j])
    return correlations


@kernel(nogil=True, error_model="numpy")
def _prior(spreads: np.ndarray, correlation: np.ndarray, fixed_size: float) -> np.ndarray:
    size = int(fixed_size) if fixed_size else len(correlation)
    prior = np.zeros((size, size))
    for i in range(size):
        for j in range(0 if fixed_size else i + 1):
            prior[i, j] = spreads[_VARIANCE] * correlation[i, j]
        prior[i, i] += spreads[_LOCAL]
    return prior


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _centring(matrix: np.ndarray, first: int, size: int, is_centred: float) -> np.ndarray:
    """The c for which a diagonal block, less c[i] + c[j], has rows that add up to 0."""
    means = np.zeros(size)
    whole = 0.0
    if is_centred:
        for i in range(size):
            row = matrix[first + i, first:]
            total = 0.0
            for j in range(i):
                total += row[j]
                means[j] += row[j] / size
            means[i] += (total + row[i]) / size
            whole += (2 * total + row[i]) / size**2
        for i in range(size):
            means[i] -= whole / 2
    return means


@kernel(nogil=True, error_model="numpy")
def _factor(
    spreads: np.ndarray, errors: np.ndarray, correlations: np.ndarray, forms: np.ndarray
) -> tuple[np.ndarray, float]:
    """The whole covariance's Cholesky factor, and its log determinant."""
    total = errors.copy()
    first = 0
    for b in range(len(forms)):
        prior = _prior(spreads[b], correlations[b], forms[b, _SIZE])
        if first + len(prior) > len(total):
            raise ValueError("The blocks have more rows than the errors.")
        means = _centring(prior, 0, len(prior), forms[b, _IS_CENTRED])
        for i in range(len(prior)):
            row = total[first + i, first:]
            for j in range(i + 1):
                row[j] += prior[i, j] - means[i] - means[j]
        first += len(prior)
    return total, factor_in_place(total)


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def log_density(
    spreads: np.ndarray,
    shift: np.ndarray,
    start: np.ndarray,
    slopes: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log density at start + slopes·shift, with its gradients in the spreads and the shift."""
    correlations = _correlations(spreads, distances, forms)
    matrix, log_det = _factor(spreads, errors, correlations, forms)
    solved = start.copy()
    height = 0.0
    for i in range(len(solved)):
        for k in range(len(shift)):
            solved[i] += slopes[i, k] * shift[k]
    solve_lower(matrix, solved)
    for i in range(len(solved)):
        height -= (solved[i] ** 2 + _LOG_TWO_PI) / 2
    height -= log_det / 2
    solve_upper(matrix, solved)
    invert_factored(matrix)
    by_spreads = np.zeros((len(forms), 3))
    by_shift = np.zeros(len(shift))
    first = 0
    for i in range(len(solved)):
        for k in range(len(shift)):
            by_shift[k] -= solved[i] * slopes[i, k]
        for j in range(i + 1):  # now twice the gradient in the covariance
            matrix[i, j] = solved[i] * solved[j] - matrix[i, j]
    for b in range(len(forms)):
        size = int(forms[b, _SIZE]) if forms[b, _SIZE] else len(distances)
        means = _centring(matrix, first, size, forms[b, _IS_CENTRED])
        local, smooth, far = 0.0, 0.0, 0.0
        for i in range(size):
            row = matrix[first + i, first:]
            local += row[i] / 2 - means[i]
            for j in range(0 if forms[b, _SIZE] else i):
                term = (row[j] - means[i] - means[j]) * correlations[b, i, j]
                smooth += term
                far += term * distances[i, j]
        by_spreads[b, _LOCAL] = local
        by_spreads[b, _VARIANCE] = 0.0 if forms[b, _SIZE] else local + smooth
        by_spreads[b, _RANGE] = far * spreads[b, _VARIANCE] / spreads[b, _RANGE] ** 2
        first += size
    return height, by_spreads, by_shift


@kernel(nogil=True, error_model="numpy")
def whitened(
    spreads: np.ndarray,
    rows: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[np.ndarray, float]:
    """Each row divided by the covariance's Cholesky factor; and the log determinant."""
    factor, log_det = _factor(spreads, errors, _correlations(spreads, distances, forms), forms)
    white = rows.copy()
    for k in range(len(white)):
        solve_lower(factor, white[k])
    return white, log_det


@kernel(nogil=True, error_model="numpy")
def _roots(spreads: np.ndarray, correlations: np.ndarray, forms: np.ndarray) -> np.ndarray:
    """The correlations become the Cholesky factors of the stations' priors."""
    for b in range(len(forms)):
        root = correlations[b]
        for i in range(0 if forms[b, _SIZE] else len(root)):
            for j in range(i + 1):
                root[i, j] *= spreads[b, _VARIANCE]
            root[i, i] += spreads[b, _LOCAL]
        if not forms[b, _SIZE]:
            factor_in_place(root)
    return correlations


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _times_root(
    x: np.ndarray, is_transposed: bool, spreads: np.ndarray, roots: np.ndarray, forms: np.ndarray
) -> np.ndarray:
    """The product with the matrix that turns standard normals into the blocks, or its transpose."""
    product = np.zeros(len(x))
    first = 0
    for b in range(len(forms)):
        size = int(forms[b, _SIZE]) if forms[b, _SIZE] else roots.shape[1]
        x_block = x[first : first + size]
        block = product[first : first + size]
        share = forms[b, _IS_CENTRED] / size
        before = share * x_block.sum() if is_transposed else 0.0
        for i in range(size):
            value = x_block[i] - before
            total = 0.0
            if forms[b, _SIZE]:
                total = math.sqrt(spreads[b, _LOCAL]) * value
            elif is_transposed:
                for j in range(i + 1):
                    block[j] += roots[b, i, j] * value
            else:
                for j in range(i + 1):
                    total += roots[b, i, j] * x_block[j]
            block[i] += total
        after = 0.0 if is_transposed else share * block.sum()
        for i in range(size):
            block[i] -= after
        first += size
    return product


@kernel(nogil=True, error_model="numpy")
def _draw_by_factor(
    spreads: np.ndarray,
    raw: np.ndarray,
    residual: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A draw of the blocks by Matheron's rule: one from their prior, plus the kriged residual.

    ``raw`` is standard normal, and ``residual`` is the estimate less a draw of the errors. The
    results are the normals that each prior's Cholesky factor turns into the blocks, and the blocks.
    """
    correlations = _correlations(spreads, distances, forms)
    factor = _factor(spreads, errors, correlations, forms)[0]
    roots = _roots(spreads, correlations, forms)
    solved = _times_root(raw, np.bool_(False), spreads, roots, forms)
    for i in range(len(raw)):
        solved[i] = residual[i] - solved[i]
    solve_lower(factor, solved)
    solve_upper(factor, solved)
    white = _times_root(solved, np.bool_(True), spreads, roots, forms)
    for i in range(len(raw)):
        white[i] += raw[i]
    return white, _times_root(white, np.bool_(False), spreads, roots, forms)


def guide_at(
    spreads: np.ndarray, errors: np.ndarray, distances: np.ndarray, forms: np.ndarray
) -> np.ndarray:
    """The whole covariance's inverse."""
    matrix = _factor(spreads, errors, _correlations(spreads, distances, forms), forms)[0]
    invert_factored(matrix)
    return np.tril(matrix) + np.tril(matrix, -1).T


def draw_blocks(
    spreads: np.ndarray,
    raw: np.ndarray,
    residuals: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    forms: np.ndarray,
    guide: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """``_draw_by_factor`` for a few draws. A ``guide`` spares a large network the whole factor.

    The inverse at typical spreads is so good a preconditioner that conjugate gradients take few
    steps. SciPy's would take one draw at a time, and so read both large matrices for each.
    """

    def by_factors() -> tuple[np.ndarray, np.ndarray]:
        inputs = zip(spreads, raw, residuals, strict=True)
        draws = [_draw_by_factor(*draw, errors, distances, forms) for draw in inputs]
        white, blocks = zip(*draws, strict=True)
        return np.array(white), np.array(blocks)

    if guide is None:
        return by_factors()
    roots = [_roots(draw, _correlations(draw, distances, forms), forms) for draw in spreads]

    def times_root(rows: np.ndarray, is_transposed: bool = False) -> np.ndarray:
        draws = zip(rows, spreads, roots, strict=True)
        return np.array([_times_root(row, is_transposed, *prior, forms) for row, *prior in draws])

    white = raw.copy()
    remainder = residuals - times_root(raw)
    direction = np.zeros(raw.shape)
    previous_norm = np.ones(len(raw))
    for _ in range(_MOST_STEPS):
        preconditioned = remainder @ guide
        norm = (remainder * preconditioned).sum(axis=1) + 1e-300
        if (norm < _SOLVED).all():
            return white, times_root(white)
        direction = preconditioned + (norm / previous_norm)[:, None] * direction
        previous_norm = norm
        white_direction = times_root(direction, is_transposed=True)
        image = direction @ errors + times_root(white_direction)
        step = (norm / ((direction * image).sum(axis=1) + 1e-300))[:, None]
        white = white + step * white_direction
        remainder = remainder - step * image
    return by_factors()
