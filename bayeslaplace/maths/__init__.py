"""The mathematics of the field, on plain arrays. It knows nothing of stations, files or PyMC."""
