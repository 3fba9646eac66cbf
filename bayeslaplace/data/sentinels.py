"""Numbers that stand for "no measurement"."""

import numpy as np

_NINES = [99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
_OTHERS = [-9, -9.9, -9.99, -888, -8888, -7777, -6999, 8888, -32768, -32767, 32766, 32767, 65535]
_CODES = np.array([*_NINES, *(-code for code in _NINES), *_OTHERS, -1, -(2**31), 1 - 2**31])
_HUGE = 1e19  # NetCDF's 1e20 and 9.97e36, and infinity


def find_sentinels(values: np.ndarray) -> tuple[list[float], list[float]]:
    """The usual missing-value codes among `values`: those that surely are codes, and the doubtful.

    A code counts only when it stands apart from the measurements, since 999.9 is an ordinary
    pressure, 99 an ordinary gust in km/h and -9 an ordinary temperature.
    """
    values = np.sort(values, axis=None)
    values = values[: np.searchsorted(values, np.nan)]
    huge = (values <= -_HUGE) | (values >= _HUGE)
    sure, doubtful = np.unique(values[huge]).tolist(), []
    coded = np.zeros(values.size, bool)
    margin = 1e-7 * np.abs(_CODES)  # they may have passed through single precision
    for first, last in np.searchsorted(values, np.column_stack([_CODES - margin, _CODES + margin])):
        coded[first:last] = True
    codes, counts = np.unique(values[coded], return_counts=True)
    plain = values[~coded & ~huge]
    if plain.size == 0:
        return sure + codes[np.abs(codes) >= 999].tolist(), []

    low, centre, top, high = plain[(np.array([0, 0.5, 0.999, 1]) * (plain.size - 1)).astype(int)]
    for code, count in zip(codes.tolist(), counts, strict=True):
        apart = max(low - code, code - high) > 0.5 * (high - low)
        if code == -1:
            if low >= 0:  # it is also a mild frost, and a trace of rain
                doubtful.append(code)
        elif code < 0:
            if low >= 0 or (apart and code <= -99):
                sure.append(code)
            elif apart:
                doubtful.append(code)
        elif code >= 999 and code - centre > 10 * (top - centre):
            sure.append(code)  # judged by `top`, so that a stray high value cannot shelter it
        elif apart and code > high:
            (sure if count >= 3 and code > 1.5 * high else doubtful).append(code)
        elif count >= 5 + 5 * _rivals(plain, code):
            doubtful.append(code)
    return sure, doubtful


def _rivals(ordered: np.ndarray, code: float) -> int:
    """How often the commonest ordinary value near `code` occurs."""
    near = ordered[slice(*np.searchsorted(ordered, [0.9 * code, 1.1 * code]))]
    return int(np.unique(near, return_counts=True)[1].max(initial=0))
