from . import blending, cie, clipping, counting, locating, pointwise, sliding

__all__ = ["blending", "cie", "clipping", "counting", "locating", "pointwise", "sliding"]
