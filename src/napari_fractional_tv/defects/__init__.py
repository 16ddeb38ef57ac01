"""What is neither specimen nor noise: a file for each kind, to find it and to remove it."""
