"""napari's Open and Save: files as layers, and layers as files."""
