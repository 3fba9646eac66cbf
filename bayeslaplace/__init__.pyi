from .messages import BayesLaplaceWarning as BayesLaplaceWarning

__version__: str
from .api.compare import compare as compare
from .api.fit import Fit as Fit
from .api.fit import load as load
from .api.model import Model as Model
from .blocks.distributions import CensoredWeibull as CensoredWeibull
from .blocks.distributions import MvLaplace as MvLaplace
from .blocks.field import LaplaceField as LaplaceField
from .blocks.kernels import ExponentialKernel as ExponentialKernel
from .blocks.kernels import MaternKernel as MaternKernel
from .blocks.kernels import StableKernel as StableKernel
from .checks.empirical import empirical_dependence as empirical_dependence
from .data.coast import distance_to_coast as distance_to_coast
from .data.fetch import fetch_knmi as fetch_knmi
from .data.grid import make_grid as make_grid
from .data.read import read_sites as read_sites
from .data.read import read_stations as read_stations
from .data.screening import screen as screen
from .data.simulated import simulated_network as simulated_network
from .data.write import write_results as write_results
from .maths.exceedance import exceedance_probability as exceedance_probability
from .model.correlations import Exponential as Exponential
from .model.correlations import Matern as Matern
from .model.correlations import Stable as Stable
from .model.tails import ParetoTail as ParetoTail
from .model.tails import WeibullTail as WeibullTail
