"""What the automatic mode tells its user: notes as codes with values, and their words."""
