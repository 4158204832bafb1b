"""The engine for arrays in memory. It knows nothing of Qt, napari or dask."""
