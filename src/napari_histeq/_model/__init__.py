"""What the panels show and do, as plain objects with signals. It knows napari, but not Qt."""
