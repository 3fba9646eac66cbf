"""Speed and memory, measured beside baselines."""
