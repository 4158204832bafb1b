"""TIFF, as microscopes and Fiji write it."""
