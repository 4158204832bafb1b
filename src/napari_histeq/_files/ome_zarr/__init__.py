"""OME-Zarr: versions 0.1 to 0.5 in, 0.4 and 0.5 out.

The few metadata fields are read and written here, and held to ngff-zarr's validator by the tests.
That leaves writing to the same dask path as every format, with its progress and its cancel.
"""
