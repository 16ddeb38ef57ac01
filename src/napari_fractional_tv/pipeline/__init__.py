"""Image in, result out: settings, axes, automatic choices, tiles and dask."""
