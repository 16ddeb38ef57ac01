"""Baselines, comparisons, sweeps and the paper's experiments."""
