"""Each path against its peer: same process, same threads, after checking that they agree."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import clahe as pypi_clahe
import cv2
import numpy as np
import pyvips
from skimage import exposure
from skimage.filters import rank

import napari_histeq as nh

from .images import colour, grey
from .timing import header, ms, race, row

LARGE, FRAME = (4096, 4096), (683, 910)


def opencv_clahe(tiles):
    return cv2.createCLAHE(3.0, (tiles, tiles)).apply


def opencv_12_bit(tiles):
    # Its 65,536 bins are 16 times the levels in use. Its time does not depend on the limit.
    return cv2.createCLAHE(3.0 * 16, (tiles, tiles)).apply


def opencv_stack(stack):
    apply, out = opencv_clahe(8), np.empty_like(stack)
    for plane, result in zip(stack, out, strict=True):
        apply(plane, result)
    return out


def opencv_lab(rgb):
    lab = cv2.cvtColor(rgb, cv2.COLOR_RGB2LAB)
    cv2.insertChannel(opencv_clahe(8)(cv2.extractChannel(lab, 0)), lab, 0)
    return cv2.cvtColor(lab, cv2.COLOR_LAB2RGB)


def skimage_clahe(image):
    return exposure.equalize_adapthist(image, clip_limit=3 / 256)


def vips(image, window=127, slope=0):
    return pyvips.Image.new_from_array(image).hist_local(window, window, max_slope=slope).numpy()


def skimage_rank(image):
    return rank.equalize(image, np.ones((127, 127), bool))


@dataclass
class Case:
    name: str
    image: Callable
    ours: Callable
    peer_name: str
    peer: Callable
    target: float | None
    # Mean difference allowed, in 8-bit levels. Peers clip and pad in their own ways.
    tolerance: float = 3


u8, u12 = partial(grey, LARGE), partial(grey, LARGE, "12-bit")
frame = partial(grey, FRAME)
sliding_ahe = partial(nh.ahe, kernel_size=127, mode="sliding")

# fmt: off
CASES = [
    Case("tiled CLAHE, 4096² uint8", u8, nh.clahe, "OpenCV", opencv_clahe(8), 4),
    Case("tiled CLAHE, 4096² 12-bit", u12, nh.clahe, "OpenCV", opencv_12_bit(8), 2.5),
    Case("tiled CLAHE, 4096² 12-bit", u12, nh.clahe, "scikit-image", skimage_clahe, 30),
    Case("64-pixel tiles, 4096² 12-bit", u12, partial(nh.clahe, kernel_size=64), "OpenCV", opencv_12_bit(64), 8),
    Case("64-pixel tiles, 4096² uint8", u8, partial(nh.clahe, kernel_size=64), "OpenCV", opencv_clahe(64), None),
    Case("tiled CLAHE, 4096² float32", partial(grey, LARGE, "float32"), nh.clahe, "scikit-image", skimage_clahe, 20),
    Case("tiled CLAHE, 512² uint8", partial(grey, (512, 512)), nh.clahe, "OpenCV", opencv_clahe(8), 1.5),
    Case("tiled CLAHE, 1000 x 128² uint8", partial(grey, (1000, 128, 128)), nh.clahe, "OpenCV", opencv_stack, 2),
    Case("global HE, 4096² uint8", u8, nh.he, "OpenCV", cv2.equalizeHist, 1.1),
    Case("global HE, 4096² uint16", partial(grey, LARGE, "uint16"), nh.he, "scikit-image", exposure.equalize_hist, 30),
    Case("CLAHE on L*, 4096² RGB uint8", partial(colour, LARGE), partial(nh.clahe, channel_axis=-1), "OpenCV", opencv_lab, 1),
    Case("tiled 3-D CLAHE, 128 x 512² uint16", partial(grey, (128, 512, 512), "uint16"), partial(nh.clahe, axes=(0, 1, 2)), "scikit-image", skimage_clahe, 20),
    Case("sliding CLAHE, 910 x 683, window 127", frame, partial(nh.clahe, kernel_size=127, clip_limit=4, mode="sliding"), "libvips", partial(vips, slope=4), 4),
    Case("sliding AHE, 910 x 683, window 127", frame, sliding_ahe, "libvips", vips, 5),
    Case("sliding AHE, 910 x 683, window 127", frame, sliding_ahe, "scikit-image", skimage_rank, 5),
    Case("sliding 3-D CLAHE, 64 x 256², window 15 x 31²", partial(grey, (64, 256, 256)), partial(nh.clahe, kernel_size=(15, 31, 31), mode="sliding"), "PyPI clahe", lambda v: pypi_clahe.clahe(v, (15, 31, 31), 3), 3),
]
# fmt: on


def difference(ours, theirs):
    """Return the mean difference in 8-bit levels, once both are stretched to the same range."""
    ours, theirs = (exposure.rescale_intensity(a, out_range="float32") for a in (ours, theirs))
    return 255 * float(np.abs(ours - theirs).mean())


def run(only=""):
    """Print the table, and return (case, ratio) pairs."""
    header("Against peers", "case", "ours", "peer", "its time", "ratio", "target", "difference")
    results = []
    for case in [case for case in CASES if only in case.name]:
        image = case.image()
        differs = difference(case.ours(image), case.peer(image))
        if differs > case.tolerance:
            print(f"{case.name}: {differs:.1f} levels from {case.peer_name}")
        ours, theirs = race(partial(case.ours, image), partial(case.peer, image))
        missed = " **missed**" if case.target and theirs / ours < case.target else ""
        target = f"{case.target}x{missed}" if case.target else "none"
        ratio = f"{theirs / ours:.1f}x"
        row(case.name, ms(ours), case.peer_name, ms(theirs), ratio, target, f"{differs:.1f}")
        results.append((case, theirs / ours))
    return results
