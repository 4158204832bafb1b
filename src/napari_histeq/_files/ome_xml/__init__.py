"""OME-XML, as OME-TIFF and the series of an OME-Zarr hold it."""
