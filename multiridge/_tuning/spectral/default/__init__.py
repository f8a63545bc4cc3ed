"""The default fit, which needs no settings."""
