"""The model and its solvers, in NumPy and SciPy alone."""
