"""The work on a layer, which is safe in a thread: plans, runs, lazy slabs and metrics."""
