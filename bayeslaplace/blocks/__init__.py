"""PyMC building blocks: distributions, kernels and the Laplace field."""
