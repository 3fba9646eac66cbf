from .messages import BayesLaplaceWarning as BayesLaplaceWarning

__version__: str
