"""Whether each output that makes a claim keeps it, on the ordinary kinds of data."""
