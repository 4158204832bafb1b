"""A LUT, a palette or an alpha convention says how to show values, and is not itself data."""

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image, ImageCms, PngImagePlugin

import napari_histeq as nh
from tests.files import kinds
from tests.files.command import as_read, copied, histeq, opened
from tests.files.kinds import FIRE, GREEN, GREY8, GREY16, INVERTED
from tests.pictures import colours, twelve_bit


@pytest.mark.parametrize(
    ("pixels", "lut", "min_is_white", "shown"),
    [
        (GREY8, FIRE, False, FIRE),
        (GREY8, GREEN, False, GREEN),
        (GREY16, GREEN, False, GREEN),
        (GREY8, INVERTED, False, INVERTED),
        (GREY8, None, True, INVERTED),
        (GREY16, INVERTED, True, INVERTED),
    ],
)
def test_an_imagej_channel_keeps_its_values_and_its_lut(pixels, lut, min_is_white, shown):
    kinds.imagej("in.tif", pixels, lut, min_is_white=min_is_white)
    assert "Not kept" not in histeq("clahe in.tif -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_array_equal(file.asarray(), nh.clahe(pixels), strict=True)
        np.testing.assert_array_equal(file.pages.first.colormap >> 8, shown)


def test_a_composite_whose_first_lut_inverts():
    pixels = twelve_bit(2, 40, 50)
    kinds.imagej("in.tif", pixels, np.array([INVERTED, GREEN]), min_is_white=True, axes="CYX")
    histeq("clahe in.tif -o out.tif")
    with tifffile.TiffFile("out.tif") as file:
        np.testing.assert_array_equal(file.asarray(), nh.clahe(pixels, channel_axis=0))
        np.testing.assert_array_equal(file.imagej_metadata["LUTs"], [INVERTED, GREEN])
    assert "Not kept: the LUT." in histeq("clahe in.tif -o out.ome.tif")
    assert "Not kept" not in histeq("clahe in.tif -o out.zarr")
    shown = zarr.open_group("out.zarr").attrs["ome"]["omero"]["channels"]
    assert [(c["color"], c.get("inverted")) for c in shown] == [("FFFFFF", True), ("00FF00", None)]


@pytest.mark.parametrize("between", ["a.ome.tif", "a.png"])
def test_a_lut_passes_through_other_formats(between):
    kinds.imagej("in.tif", GREY8, FIRE)
    assert "LUT" not in copied("in.tif", between)
    with Image.open(between) as shown:
        np.testing.assert_array_equal(shown.convert("RGB"), FIRE.T[GREY8])
    np.testing.assert_array_equal(as_read(between), GREY8)
    np.testing.assert_array_equal(opened("out.tif")[0].luts, [FIRE.T])


def test_only_indexed_colour_becomes_rgb():
    kinds.imagej("in.tif", GREY8, FIRE, **{"8bitcolor": True})
    np.testing.assert_array_equal(as_read("in.tif"), FIRE.T[GREY8])
    palette = kinds.zeiss_sem("sem.tif")
    np.testing.assert_array_equal(as_read("sem.tif"), GREY8)
    np.testing.assert_array_equal(opened("out.tif")[0].luts, [palette.T >> 8])
    palette[1, 1:] = palette[0, 1:]  # grey, with a range indicator
    tifffile.imwrite("hilo.tif", GREY8, colormap=palette)
    np.testing.assert_array_equal(as_read("hilo.tif"), GREY8)
    tifffile.imwrite("unknown.tif", GREY8, colormap=FIRE.astype(np.uint16) * 257)
    assert "taken as indexed colour" in copied("unknown.tif", "out.tif")


def test_a_short_palette_does_not_clip_deep_values():
    kinds.lsm("in.lsm", GREY16[None])
    np.testing.assert_array_equal(as_read("in.lsm"), GREY16, strict=True)
    assert opened("out.tif")[0].channels[0].color == (255, 0, 0)


def test_premultiplied_alpha_looks_as_it_did():
    colour, alpha = colours(40, 50, 3), np.broadcast_to(np.arange(0, 250, 5), (40, 50))[..., None]
    stored = np.dstack([np.rint(colour * alpha / 255), alpha]).astype(np.uint8)
    tifffile.imwrite("in.tif", stored, photometric="rgb", extrasamples=["assocalpha"])
    result = as_read("in.tif")
    with tifffile.TiffFile("out.tif") as file:
        assert file.pages.first.extrasamples == (tifffile.EXTRASAMPLE.UNASSALPHA,)
    np.testing.assert_array_equal(result[..., 3:], alpha)
    np.testing.assert_array_equal(np.rint(result[..., :3] * alpha / 255), stored[..., :3])


def test_a_colour_profile_and_texts_are_carried():
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Title", "cells")
    Image.fromarray(colours(40, 50, 3)).save("in.png", icc_profile=profile, pnginfo=texts)
    for source, output in (("in.png", "a.png"), ("a.png", "b.tif"), ("b.tif", "c.jpg")):
        assert ("texts" in copied(source, output)) == (output == "b.tif")
        with Image.open(output) as result:
            assert result.info["icc_profile"] == profile
            assert result.info.get("Title") == ("cells" if output == "a.png" else None)
    assert "Not kept: the colour profile." in copied("c.jpg", "d.zarr")
