"""The napari side: layers, overlays, samples and widgets. Only `widgets` needs Qt."""
