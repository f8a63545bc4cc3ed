"""The baselines that differentiate the smaller form automatically, in PyTorch and in JAX."""
