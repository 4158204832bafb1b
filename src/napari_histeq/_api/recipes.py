"""Applying stored settings."""

from numpy.typing import ArrayLike

from .. import _engine
from .._recipe import RecipeLike, load_recipe
from .dimensions import aligned
from .shared import Image


def apply_recipe(image: Image, recipe: RecipeLike, *, mask: ArrayLike | None = None) -> Image:
    """Apply the steps of a recipe in turn.

    Parameters
    ----------
    image : array_like
        Integers or floats: NumPy, dask, zarr or anything that converts. It is never changed.
    recipe : dict or path
        A result layer's ``metadata["histeq"]``, or a JSON file saved from a panel. Each step's
        ``op`` names a function, and its other keys are that function's arguments.
    mask : array_like of bool, optional
        True where pixels are counted, in every step that does not say ``"mask": null``.

    Returns
    -------
    ndarray or dask.array.Array
        The result, of the image's shape: lazy for a dask or zarr image.

    Examples
    --------
    >>> import numpy as np
    >>> recipe = {"version": 2, "steps": [{"op": "stretch"}, {"op": "brighten", "offset": -5}]}
    >>> apply_recipe(np.array([50, 60, 100], np.uint8), recipe)
    array([  0,  46, 250], dtype=uint8)
    """
    result: Image = _engine.apply(image, load_recipe(recipe), mask=aligned(mask, image))
    return result
