"""Kernels of the method nn."""
