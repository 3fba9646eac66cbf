"""Records as an observed PyMC variable, and the way from a model that has one to a fit."""
