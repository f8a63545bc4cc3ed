"""Ways to choose the penalties: by their gradient, or from one decomposition."""
