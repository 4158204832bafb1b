"""Histogram equalization (HE), adaptive HE and CLAHE for arrays of any size.

The names in ``__all__`` are the public library; every module is private.
"""

import lazy_loader

from ._version import __version__ as __version__

# Loaded on first use, so that `histeq --help` and napari's start-up do not wait for numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
