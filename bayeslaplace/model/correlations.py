"""The correlation families that a Model can take, with their priors."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
from scipy.spatial.distance import pdist

from ..blocks.kernels import ExponentialKernel, MaternKernel, StableKernel
from ..blocks.ops import TENSOR
from ..maths.correlation_matrix import Correlation
from ..maths.namespace import NUMPY, Array, Namespace
from .parameters import Anisotropy, Known, Parameter, Scalar, bounded, plain, positive
from .priors import Setting, check_setting, is_fixed


def _default_nugget(name: str) -> Array:
    return pm.Beta(name, 1.0, 6.0)


@dataclass(frozen=True, kw_only=True)
class CorrelationFamily:
    """A parameter given as a number is fixed, one given as a prior uses it, and one left out
    gets a weakly informative default.

    Parameters
    ----------
    anisotropic
        Whether the range depends on direction.
    range_km
        The range along the direction of strongest dependence.
    anisotropy_ratio, anisotropy_bearing
        The range along that direction over the range across it, and the direction in degrees
        clockwise from north.
    nugget
        The share of the variance that belongs to each instrument alone. True estimates it.
    """

    anisotropic: bool = False
    range_km: Setting = None
    anisotropy_ratio: Setting = None
    anisotropy_bearing: Setting = None
    nugget: Setting | bool = False

    _family: ClassVar[str]

    def __post_init__(self) -> None:
        check_setting("range_km", self.range_km, 0)
        check_setting("anisotropy_ratio", self.anisotropy_ratio, np.nextafter(1, 0))
        check_setting("anisotropy_bearing", self.anisotropy_bearing)
        if self._has_nugget and self.nugget is not True:
            check_setting("nugget", self.nugget, 0, 1)
        directions = (self.anisotropy_ratio, self.anisotropy_bearing)
        if not self.anisotropic and any(setting is not None for setting in directions):
            raise ValueError("anisotropy_ratio and anisotropy_bearing need anisotropic=True.")

    @property
    def _has_nugget(self) -> bool:
        return not (self.nugget is None or (is_fixed(self.nugget) and self.nugget == 0))

    def kernel(self, X: np.ndarray) -> pm.gp.cov.BaseCovariance:
        """Add the priors to the current PyMC model, and give the ``pm.gp.cov`` kernel.

        ``X`` holds the sites as (east, north) in km; their spacing scales the range's prior.
        """
        known: Known = {"typical_km": typical_distance(np.asarray(X, float))}
        for parameter in self._parameters():
            known |= parameter.add_prior(known)[0]
        model = pm.modelcontext(None)
        for name in self._reported():
            if model.name_for(name) not in model.named_vars:
                pm.Deterministic(name, known[name])
        if not self._has_nugget:
            return self._kernel(known)
        noise = pm.gp.cov.WhiteNoise(TENSOR.sqrt(known["nugget"]))
        return self._kernel(known) * (1 - known["nugget"]) + noise

    def _reported(self) -> list[str]:
        """The names that the posterior holds."""
        settings = {"range_km": self.range_km, "smoothness": getattr(self, "smoothness", 1.0)}
        if self.anisotropic:
            settings |= {n: getattr(self, n) for n in ("anisotropy_ratio", "anisotropy_bearing")}
        names = [name for name, setting in settings.items() if not is_fixed(setting)]
        return names + ["nugget"] * (
            self.nugget is True or (self._has_nugget and not is_fixed(self.nugget))
        )

    def _smoothness(self) -> list[Parameter]:
        return []

    def _decay(self, known: Known, xp: Namespace) -> tuple[Array, Array]:
        """(p, s) such that −log(correlation) is roughly (h/s)^p."""
        return 1.0, 1.0

    def _parameters(self) -> list[Parameter]:
        # The data identify the correlation at a typical distance, not the range, which can be a
        # hundred times the network's width. So the coordinate is log(−log of that correlation).
        def unit(known: Known, xp: Namespace) -> Array:
            stretch = xp.sqrt(known["anisotropy_ratio"])
            return known["typical_km"] * stretch / self._decay(known, xp)[1]

        range_km = Scalar(
            "range_km",
            self.range_km,
            lambda c, k, xp: unit(k, xp) * xp.exp(-c / self._decay(k, xp)[0]),
            lambda v, k, xp: self._decay(k, xp)[0] * xp.log(unit(k, xp) / v),
            centre=-1.0,
            spread=2.0,
        )
        directions = (
            (self.anisotropy_ratio, self.anisotropy_bearing) if self.anisotropic else (1, 0)
        )
        # A linear coordinate keeps the likelihood quadratic where the nugget is near 0.
        nugget = (
            _default_nugget if self.nugget is True else self.nugget if self._has_nugget else 0.0
        )
        return [
            *self._smoothness(),
            Anisotropy(*directions),
            range_km,
            plain("nugget", nugget, 0.05, 1),
        ]

    def _kernel(self, known: Known) -> ExponentialKernel | StableKernel | MaternKernel:
        directions = {"ratio": known["anisotropy_ratio"], "bearing": known["anisotropy_bearing"]}
        if self._family == "exponential":
            return ExponentialKernel(known["range_km"], **directions)
        kernel = StableKernel if self._family == "stable" else MaternKernel
        return kernel(known["range_km"], known["smoothness"], **directions)

    def _at(self, known: Known) -> Correlation:
        """The correlation function of one posterior draw."""
        names = [field.name for field in dataclasses.fields(Correlation)][1:]
        return Correlation(self._family, **{n: float(known[n]) for n in names if n in known})

    def _matrix(self, known: Known, xp: Namespace) -> Array:
        """Σ among the stations. The kernel is evaluated once per pair."""
        if xp is NUMPY:
            return self._at(known).among(known["places"])
        pairs = self._kernel(known)._at_lags(known["pair_east"], known["pair_north"])
        return xp.concatenate([np.ones(1), (1 - known["nugget"]) * pairs])[known["pair_index"]]


@dataclass(frozen=True, kw_only=True)
class Exponential(CorrelationFamily):
    """exp(−h), with h the distance divided by ``range_km``."""

    _family = "exponential"


@dataclass(frozen=True, kw_only=True)
class Stable(CorrelationFamily):
    """exp(−h^α), with h the distance divided by ``range_km`` and ``smoothness`` α in (0, 2]."""

    smoothness: Setting = None

    _family = "stable"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("smoothness", self.smoothness, 0, 2)

    def _smoothness(self) -> list[Parameter]:
        return [bounded("smoothness", self.smoothness, 2.0, 1.5)]

    def _decay(self, known: Known, xp: Namespace) -> tuple[Array, Array]:
        return known["smoothness"], 1.0


@dataclass(frozen=True, kw_only=True)
class Matern(CorrelationFamily):
    """2^(1−ν)/Γ(ν) · h^ν · K_ν(h), with h the distance over ``range_km`` and ``smoothness`` ν."""

    smoothness: Setting = None

    _family = "matern"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_setting("smoothness", self.smoothness, 0)

    def _smoothness(self) -> list[Parameter]:
        return [positive("smoothness", self.smoothness, 0.5, 1.0)]

    def _decay(self, known: Known, xp: Namespace) -> tuple[Array, Array]:
        return 2 * xp.tanh(known["smoothness"]), xp.sqrt(1 + 2 * known["smoothness"])


def typical_distance(places: np.ndarray) -> float:
    """The median distance between sites that lie apart."""
    distances = pdist(places)
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


def pair_inputs(places: np.ndarray) -> Known:
    """The geometry that ``_matrix`` reads."""
    first, second = np.triu_indices(len(places), 1)
    index = np.zeros((len(places), len(places)), int)
    index[first, second] = index[second, first] = np.arange(1, len(first) + 1)
    east, north = (places[first] - places[second]).T
    return {
        "places": places,
        "typical_km": typical_distance(places),
        "pair_east": east,
        "pair_north": north,
        "pair_index": index,
        "distances": np.concatenate([[0.0], np.hypot(east, north)])[index],
    }
