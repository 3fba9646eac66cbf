"""From a model to a posterior: calibration, sampling, diagnostics and storage."""
