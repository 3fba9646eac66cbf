"""Long studies of the package's statistical behaviour. Each has its own command."""
