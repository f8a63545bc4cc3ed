"""From stored results to one tidy table, to steps and verdicts, to pages."""
