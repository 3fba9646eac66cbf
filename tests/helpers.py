import numpy as np


def equicorrelated(sites, r):
    return np.full((sites, sites), float(r)) + (1 - r) * np.eye(sites)


def random_scale(sites, rng):
    loadings = rng.normal(0.3, 1, (sites, sites + 3))
    return loadings @ loadings.T / sites


def brute_force_laplace(scale, size, rng):
    gaussian = rng.multivariate_normal(np.zeros(len(scale)), scale, size)
    return rng.rayleigh(size=(size, 1)) * gaussian


def central_difference(function, point, step=1e-6):
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])
