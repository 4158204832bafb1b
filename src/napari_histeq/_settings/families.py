"""Settings that go together, from which operations list theirs."""

PIXELS = ("axes", "channel_axis", "color", "ignore_value")
RANGE = ("in_range", "shared_range")
TONE_CURVE = (*PIXELS, *RANGE, "out_range", "dtype", "strength", "apply_to")
REGIONS = ("kernel_size", "tiles", "mode")
BINS = ("nbins", "smooth", "ties")
CLIP = ("clip_limit", "redistribute", "background")
