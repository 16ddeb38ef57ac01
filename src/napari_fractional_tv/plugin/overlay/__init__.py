"""The metrics on the canvas."""
