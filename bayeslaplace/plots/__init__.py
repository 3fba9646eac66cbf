"""Figures. matplotlib is imported inside functions, so that it loads only when one is drawn."""
