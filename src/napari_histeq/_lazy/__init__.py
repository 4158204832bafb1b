"""The engine's stages as a dask graph, chunk by chunk. No arithmetic of its own."""

import lazy_loader

# Loaded on first use, as dask is slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
