"""The page that shows a batch: its files in pictures, its settings and its methods."""
