"""Tuning by the analytic gradient: the paper's descent, its starts, and L-BFGS on covariates."""
