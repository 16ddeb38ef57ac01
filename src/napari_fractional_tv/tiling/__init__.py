"""Geometry and threads: overlapping tiles, their blending, and jobs on all cores."""
