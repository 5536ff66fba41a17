"""Memory for batches of channels. Fresh pages cost the system as much time as filling them takes."""

import weakref
from collections import deque

import numpy as np
import torch
from torch import Tensor

from beamsel.kernels.runtime.simd import aligned

_LARGEST_SPARE_BYTES = 256 << 20
_spare: deque[np.ndarray] = deque(maxlen=1)


def channels(shape: tuple[int, ...]) -> Tensor:
    """Unset complex64 values, in the memory of the last batch that was let go if that has this shape."""
    try:
        room = _spare.pop()
    except IndexError:
        room = None
    if room is None or room.shape != shape:
        room = aligned(shape)  # NumPy asks for huge pages. A complex64 takes the room of one double.
    values = room.view(np.complex64)
    if room.nbytes <= _LARGEST_SPARE_BYTES:
        # The tensor's storage holds `values` for as long as any tensor or array can reach the memory.
        weakref.finalize(values, _spare.append, room)
    return torch.from_numpy(values)
