"""How close converted settings come to the peers' own results."""

import cv2
import numpy as np
import pyvips
from skimage import data, exposure

import napari_histeq as nh

from .timing import header, row


def _opencv(limit):
    def both(image):
        return nh.clahe(image, **nh.from_opencv(limit)), cv2.createCLAHE(limit).apply(image)

    return both


def _skimage(limit):
    def both(image):
        ours = nh.stretch(nh.clahe(image, **nh.from_skimage(clip_limit=limit), dtype="float32"))
        return 255 * ours, 255 * exposure.equalize_adapthist(image, clip_limit=limit)

    return both


def _vips(image):
    theirs = pyvips.Image.new_from_array(image).hist_local(63, 63).numpy()
    return nh.ahe(image, 63, mode="sliding"), theirs


PAIRS = {
    "OpenCV, `clipLimit` 2": _opencv(2.0),
    "OpenCV, `clipLimit` 4": _opencv(4.0),
    "OpenCV, `clipLimit` 40": _opencv(40.0),
    "scikit-image, `clip_limit` 0.01, ours stretched": _skimage(0.01),
    "scikit-image, `clip_limit` 0.03, ours stretched": _skimage(0.03),
    "scikit-image `equalize_hist`": lambda x: (
        255 * nh.he(x, dtype=float),
        255 * exposure.equalize_hist(x),
    ),
    "libvips `hist_local`, window 63": _vips,
}


def run():
    header("Mean (and greatest) difference, in 8-bit levels", "peer", "camera", "moon")
    for name, both in PAIRS.items():
        gaps = [np.abs(np.subtract(*both(x), dtype=float)) for x in (data.camera(), data.moon())]
        row(name, *[f"{gap.mean():.1f} ({gap.max():.0f})" for gap in gaps])
