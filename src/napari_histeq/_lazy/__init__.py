"""The engine's stages as a dask graph, chunk by chunk. No arithmetic of its own."""
