from .messages import BayesLaplaceWarning as BayesLaplaceWarning

__version__: str
from .blocks.distributions import CensoredWeibull as CensoredWeibull
from .blocks.distributions import MvLaplace as MvLaplace
from .blocks.field import LaplaceField as LaplaceField
from .blocks.kernels import ExponentialKernel as ExponentialKernel
from .blocks.kernels import MaternKernel as MaternKernel
from .blocks.kernels import StableKernel as StableKernel
from .data.read import read_sites as read_sites
from .data.read import read_stations as read_stations
from .data.screening import screen as screen
from .maths.exceedance import exceedance_probability as exceedance_probability
