"""Reading layers: their pixels, axes, files and ties to each other, and the part in view."""
