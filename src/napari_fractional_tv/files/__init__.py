"""TIFF, PNG and OME-Zarr in and out, settings files, and batches."""
