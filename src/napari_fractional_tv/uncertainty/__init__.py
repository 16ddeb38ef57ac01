"""How far a result can be trusted, judged without a reference.

- The expected error: `response.py` probes a model, and `error.py` makes the map.
- The figures: `pieces.py` samples a channel, `reduction.py` probes that, and `planting.py` plants
  spots in it.
- What the raw data prove: `supported.py`, with `contrast.py`, `background.py` and `grids.py`.
- Measurements: `labels.py` turns labels into regions, and `sums.py` sums the pixels over them.
"""
