"""Finding the rows of an array that repeat an earlier one."""

import numpy as np


def row_hashes(values: np.ndarray) -> np.ndarray:
    """A 64-bit number for each row of floating-point values, the same for equal rows."""
    flat = np.ascontiguousarray(values.reshape(len(values), -1) + 0)  # which turns -0 into 0
    words = flat.view(np.uint32).astype(np.uint64)
    weights = np.random.default_rng(0).integers(0, 2**64, words.shape[1], np.uint64)
    mixed = words @ weights
    return (mixed ^ (mixed >> 31)) * (weights[0] | 1)  # so that sums of hashes differ too


def is_repeat(hashes: np.ndarray) -> np.ndarray:
    repeats = np.ones(len(hashes), bool)
    repeats[np.unique(hashes, return_index=True)[1]] = False
    return repeats
