"""Microscopy files in and out. Modules here are slow to import; `formats` is not."""
