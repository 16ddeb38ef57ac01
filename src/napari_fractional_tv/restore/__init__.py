"""One tile's way: repairs, the model, the Wiener stage, and what is given back."""
