"""The public name of the parameter-varying system, which the worked example imports."""

from .workloads.lpv import BASIS_NAMES, LAGS, NOISE, PROTOCOLS, basis, simulate, true_coef

__all__ = ["BASIS_NAMES", "LAGS", "NOISE", "PROTOCOLS", "basis", "simulate", "true_coef"]
