"""One adapter for each format. Each returns a list of Series whose pixels are not yet read."""
