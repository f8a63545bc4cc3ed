"""Ways to choose the penalties: the descent and its starts, and the default fit."""
