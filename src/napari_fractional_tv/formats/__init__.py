"""Reads and writes image files: a reader or a writer for each format, and what they share."""
