"""A chunked array that counts its reads."""

import itertools
from collections import Counter

import numpy as np


class CountingStore:
    def __init__(self, pixels, chunks, before_read=lambda: None):
        self._pixels, self._before_read = pixels, before_read
        self.shape, self.dtype, self.ndim = pixels.shape, pixels.dtype, pixels.ndim
        self.size, self.chunks = pixels.size, chunks
        self.log = []

    def __getitem__(self, index):
        index = index if isinstance(index, tuple) else (index,)
        along = [
            set(np.atleast_1d(np.arange(length)[part] // chunk).tolist())
            for part, length, chunk in zip(
                index + (slice(None),) * self.ndim, self.shape, self.chunks, strict=False
            )
        ]
        self._before_read()
        self.log.extend(itertools.product(*along))
        return np.array(self._pixels[index])

    @property
    def reads(self):
        """How often each chunk was read."""
        return Counter(self.log)
