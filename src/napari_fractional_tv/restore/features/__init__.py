"""Finds the spots and ridges that stand out of noise, and fits their heights.

`shapes.py` lists what is looked for, `scales.py` lays those shapes on a tile at one size,
`evidence.py` tells how sure a match is, and `pursuit.py` puts the three together.
"""
