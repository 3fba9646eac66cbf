"""Whether a fit deserves belief: diagnostics, predictive checks and comparisons."""
