"""Run methods on the same channels, score their selections, and keep the results."""
