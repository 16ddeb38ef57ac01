"""Runs one channel's model on a region: `restore` on each tile of a grid from `tiling`."""
