"""Values worked out on paper, and agreement with peers."""

import cv2
import numpy as np
import pytest
import pyvips
from skimage import data, exposure

import napari_histeq as nh

PICTURES = pytest.mark.parametrize("image", [data.camera(), data.moon()], ids=["camera", "moon"])


@pytest.mark.parametrize(
    ("counts", "clip_limit", "mapped"),
    [
        ([1, 3, 4, 4, 3, 1], None, [0, 2, 4, 5, 7, 7]),
        ([0, 0, 0, 6, 14, 5], None, [0, 0, 0, 2, 6, 7]),
        ([8, 7, 3, 5, 9, 4], None, [2, 3, 4, 4, 6, 7]),
        ([8, 7, 3, 5, 9, 4], 4 / 3, [1, 2, 3, 4, 5, 7]),
    ],
)
def test_three_bit_images(counts, clip_limit, mapped):
    image = np.repeat(np.arange(6, dtype=np.uint8), counts)
    result = nh.he(image, clip_limit=clip_limit, in_range=(0, 7), out_range=(0, 7))
    np.testing.assert_array_equal(result, np.repeat(mapped, counts))


def test_exact_redistribution():
    image = np.repeat(np.arange(6, dtype=np.uint8), [8, 7, 3, 5, 9, 4])
    curve = np.unique(nh.he(image, clip_limit=4 / 3, in_range=(0, 7), dtype=float))
    np.testing.assert_allclose(36 * np.diff(curve, prepend=0), [6, 6, 4.25, 6, 6, 5.25])


@pytest.mark.parametrize("pixels", [6, 10, 34, 102, 510])
def test_global_8_bit_rounds_every_tie_up(pixels):
    image = (np.arange(pixels) // -(-pixels // 256)).astype(np.uint8)
    below = np.bincount(image).cumsum()[image]
    np.testing.assert_array_equal(nh.he(image), (2 * 255 * below + pixels) // (2 * pixels))


@PICTURES
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_he_equals_scikit_image(image, dtype):
    image = image.astype(dtype) * (1 if dtype is np.uint8 else 13)
    np.testing.assert_allclose(nh.he(image, dtype=float), exposure.equalize_hist(image), atol=1e-7)


@PICTURES
@pytest.mark.parametrize(("limit", "grid"), [(2.0, (8, 8)), (40.0, (4, 8)), (0, (8, 8))])
def test_close_to_opencv(image, limit, grid):
    ours = nh.clahe(image, **nh.from_opencv(limit, grid))
    assert np.abs(ours - cv2.createCLAHE(limit, grid).apply(image).astype(float)).mean() < 1.45


@PICTURES
def test_close_to_scikit_image(image):
    ours = nh.stretch(nh.clahe(image, **nh.from_skimage(), dtype="float32"))
    assert 255 * np.abs(ours - exposure.equalize_adapthist(image)).mean() < 1.05


@PICTURES
def test_sliding_ahe_is_within_a_level_of_libvips(image):
    theirs = pyvips.Image.new_from_array(image).hist_local(31, 45).numpy()
    assert set(np.unique(nh.ahe(image, (45, 31), mode="sliding") - theirs)) == {0, 1}


def test_other_tools_settings():
    fiji = {"kernel_size": 127, "clip_limit": 3, "nbins": 256, "mode": "tiled"}
    assert nh.from_fiji() == fiji | {"redistribute": "exact"}
    assert nh.from_matlab((4, 6), 0.02, 101) == {
        "tiles": (4, 6),
        "clip_limit": 3,
        "nbins": 101,
        "redistribute": "exact",
    }
    assert [nh.from_skimage(clip_limit=c)["clip_limit"] for c in (0, 1e-3, 0.5, 1)] == [
        None,
        1,
        128,
        None,
    ]
    with pytest.raises(ValueError, match="ClipLimit must be from 0 to 1"):
        nh.from_matlab(ClipLimit=3)
