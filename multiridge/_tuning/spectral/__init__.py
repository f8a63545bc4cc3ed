"""Tuning from one decomposition: the default fit, and penalties for each target."""
