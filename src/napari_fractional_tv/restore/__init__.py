"""What is done to one batch of tiles.

Read `model.py` first: a `Model` is an `Encoding`, a `Solve` and a list of stages, which all work on
a `Batch`. `variation.py` is the solve for a plane or a stack, `movie/` is the solve for many
frames, and `stages/` holds what comes before and after either.
"""
