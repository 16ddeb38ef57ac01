"""Measures each file of a batch, and finds the files that stand out from the others."""
