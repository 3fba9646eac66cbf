"""From files to checked xarray objects."""
