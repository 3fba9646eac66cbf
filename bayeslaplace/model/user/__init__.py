"""Margins and correlation whose priors are a PyMC model that a user wrote."""
