"""The candidates that learn a variance for each column from the targets."""
