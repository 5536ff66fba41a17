"""Designs for front ends with phase shifters and delay lines."""
