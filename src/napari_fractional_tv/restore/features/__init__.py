"""Finds the spots and ridges that stand out of noise, and fits their heights.

Read `shapes.py` for what is looked for, and `scales.py` for how those shapes are laid on a tile at
one size. `residual.py` holds what is searched, `matching.py` finds the best shape at each likely
place, `evidence.py` tells how sure such a match is, and `pursuit.py` takes the sure ones out.
"""
