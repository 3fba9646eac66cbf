"""What a model is: its options, its prepared data and its PyMC graph."""
