"""The compiled loops. They are serial, take contiguous arrays and write into their last argument.

Kernels reach pixels through the functions of `lines`, so that one compiled kernel serves every
pixel type and setting.

No kernel uses fast-math: the same operations in the same order give the same bits, wherever a
block starts.
"""

import lazy_loader

# Loaded on first use, so that `histeq --help` and napari's start-up do not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
