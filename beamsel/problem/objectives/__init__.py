"""Precoders, and the sum-rates under them."""
