"""Small made-up pictures."""

import numpy as np


def twelve_bit(*shape, seed=0):
    """Noise on a slope, so that tiles differ."""
    noise = np.random.default_rng(seed).integers(100, 900, shape)
    return (noise + np.linspace(0, 2000, shape[-1])).astype(np.uint16)


def colours(*shape, dtype=np.uint8):
    top = np.iinfo(dtype).max
    return np.random.default_rng(1).integers(top // 5, top // 2, shape).astype(dtype)
