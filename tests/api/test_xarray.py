"""Axes by name, and masks by their dimensions."""

import numpy as np
import pytest
import xarray as xr

import napari_histeq as nh
from tests.pictures import twelve_bit

PIXELS = twelve_bit(3, 30, 30, 2)
IMAGE = xr.DataArray(PIXELS, dims=("z", "y", "x", "stain"))
MASK = np.triu(np.ones((30, 30), bool))


def test_axes_by_name():
    expected = nh.clahe(PIXELS, axes=(0, 1, 2), channel_axis=3)
    for image in (IMAGE, IMAGE.chunk(y=20)):
        result = nh.clahe(image, axes=("z", "y", "x"), channel_axis="stain")
        assert type(result) is type(image.data)
        np.testing.assert_array_equal(result, expected)
    assert nh.suggest(IMAGE, channel_axis="stain") == nh.suggest(PIXELS, channel_axis=3)
    counts = nh.histogram(IMAGE, channel_axis="stain").counts
    np.testing.assert_array_equal(counts, nh.histogram(PIXELS, channel_axis=3).counts)
    with pytest.raises(ValueError, match="names 't', but the image's dimensions are"):
        nh.he(IMAGE, axes="t")


@pytest.mark.parametrize(
    ("mask", "plain"),
    [
        (xr.DataArray(MASK.T, dims=("x", "y")), MASK),
        (xr.DataArray(MASK[:3], dims=("z", "x")), MASK[:3, None]),
        (xr.DataArray(MASK), MASK),
        (xr.DataArray(MASK.T, dims=("X", "Y")), MASK),
        (xr.Variable(("x", "y"), MASK.T), MASK),
    ],
)
def test_a_mask_is_aligned(mask, plain):
    expected = nh.he(PIXELS, channel_axis=-1, mask=plain)
    np.testing.assert_array_equal(nh.he(IMAGE, channel_axis="stain", mask=mask), expected)
    recipe = {"version": 2, "steps": [{"op": "he", "channel_axis": -1}]}
    np.testing.assert_array_equal(nh.apply_recipe(IMAGE, recipe, mask=mask), expected)


def test_made_up_names_count_once_they_have_moved():
    volume = xr.DataArray(PIXELS[..., 0])
    mask = xr.DataArray(MASK[None])[0].T
    np.testing.assert_array_equal(nh.he(volume, mask=mask), nh.he(volume.data, mask=MASK))


def test_a_dataset_is_refused():
    with pytest.raises(TypeError, match=r"one of its variables, \['cells'\]"):
        nh.he(IMAGE.to_dataset(name="cells"))


def test_a_mask_with_a_strange_dimension_is_refused():
    with pytest.raises(ValueError, match="dimension 'row'"):
        nh.he(IMAGE[..., 0], mask=xr.DataArray(MASK, dims=("x", "row")))


def test_a_reference_has_its_channels_by_name():
    result = nh.match_histograms(IMAGE, IMAGE[0].T // 2, channel_axis="stain")
    np.testing.assert_array_equal(
        result, nh.match_histograms(PIXELS, PIXELS[0] // 2, channel_axis=-1)
    )
