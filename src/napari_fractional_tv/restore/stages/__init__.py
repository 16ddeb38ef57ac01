"""The stages around the solve. `assembly.py` puts them in order."""
