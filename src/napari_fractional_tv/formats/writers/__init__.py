"""The formats that are written: TIFF in three kinds, PNG and OME-Zarr."""
