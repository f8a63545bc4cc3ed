"""What the input and the tuning share: sparse matrices, labels of rows, and limits on memory."""
