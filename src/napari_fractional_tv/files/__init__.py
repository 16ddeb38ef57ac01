"""Batches of files, their summary, settings files, and the record that an output keeps."""
