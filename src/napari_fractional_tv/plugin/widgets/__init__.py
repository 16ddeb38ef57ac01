"""Dock widgets: thin magicgui panels over functions that scripts can call too."""
