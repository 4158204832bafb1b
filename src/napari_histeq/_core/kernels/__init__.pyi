from . import background, blending, cie, clipping, counting, locating, pointwise, sliding, spots

__all__ = [
    "background",
    "blending",
    "cie",
    "clipping",
    "counting",
    "locating",
    "pointwise",
    "sliding",
    "spots",
]
