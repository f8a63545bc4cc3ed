"""What the columns hold: their moments, and which of them only seem to be features."""
