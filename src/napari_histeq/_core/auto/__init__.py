"""Auto: features of a sample, then a tone curve, then CLAHE's settings. It uses NumPy only.

Intensities are normalized so that the 0.175th percentile is 0 and the 99.825th is 1. That linear
map is "the stretch", and Auto limits how much worse than the stretch any part may become.
"""
