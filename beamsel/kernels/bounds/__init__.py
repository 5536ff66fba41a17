"""Kernels of the proof under the paper's zero-forcing."""
