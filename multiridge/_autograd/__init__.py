"""The autograd baseline, and the bridge to PyTorch's derivatives. Each module loads PyTorch."""
