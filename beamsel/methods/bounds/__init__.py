"""Proven upper bounds on the rate of any selection."""
