"""The napari widgets. They gather settings and show results; the engine does the arithmetic."""
