"""Picture quality, on made-up scenes whose objects are known; and what that quality costs."""

from functools import partial

import cv2
import numpy as np
from scipy import ndimage
from skimage import draw, exposure

import napari_histeq as nh

from .timing import header, ms, race, row

SHAPE = (600, 800)


def _objects(rng, count, radii, heights):
    """Return the labels and the textured signal of ellipses that do not touch."""
    labels, signal = np.zeros(SHAPE, int), np.zeros(SHAPE)
    for _ in range(20 * count):
        centre, size = rng.random(2) * SHAPE, rng.uniform(*radii, 2)
        ellipse = partial(draw.ellipse, *centre, shape=SHAPE, rotation=rng.uniform(-3, 3))
        if labels.max() < count and not labels[ellipse(*size + 4)].any():
            inside = ellipse(*size)
            labels[inside], signal[inside] = labels.max() + 1, np.exp(rng.uniform(*np.log(heights)))
    texture = 1 + ndimage.gaussian_filter(rng.standard_normal(SHAPE), 2)
    return labels, ndimage.gaussian_filter(signal * texture, 1)


def scenes():
    """Yield a name, an image and its labels."""
    rng, (y, x) = np.random.default_rng(0), np.indices(SHAPE) / np.reshape(SHAPE, (2, 1, 1))
    lamp = np.exp(-2.5 * ((y - 0.4) ** 2 + (x - 0.7) ** 2))

    def camera(photons):
        return np.rint(rng.poisson(photons) + rng.normal(200, 3, SHAPE)).astype(np.uint16)

    labels, signal = _objects(rng, 120, (8, 15), (200, 900))
    yield "nuclei, unevenly lit", camera(lamp * (signal + 60)), labels
    labels, signal = _objects(rng, 60, (2, 3.5), (80, 2500))
    yield "sparse puncta", camera(signal + 15), labels
    labels, signal = _objects(rng, 14, (30, 55), (60, 700))
    yield "large cells, dim and bright", camera(signal + 25), labels
    labels, signal = _objects(rng, 700, (7, 12), (120, 500))
    yield "a crowded field", camera(signal + 40), labels
    labels, signal = _objects(rng, 70, (8, 14), (12, 25))
    yield "hardly above the noise", camera(signal + 10), labels
    labels, signal = _objects(rng, 80, (8, 16), (0.1, 0.3))
    yield "brightfield", camera((1 - signal) * (1500 + 2000 * lamp)), labels


def _opencv(image):
    """On 8 bits, where its clip limit means what ours does."""
    return cv2.createCLAHE(3.0).apply(nh.stretch(image, dtype="uint8")) / 255


METHODS = {
    "Auto": lambda image: nh.clahe(image, **nh.suggest(image), dtype=float),
    "stretch": lambda image: nh.stretch(image, (0.175, 99.825), dtype=float),
    "OpenCV": _opencv,
    "scikit-image": exposure.equalize_adapthist,
}


def figures(result, labels):
    """Return the contrast of the dimmest tenth of the objects, and the background's variation."""
    distance, nearest = ndimage.distance_transform_edt(labels == 0, return_indices=True)
    rims = np.where((distance > 2) & (distance < 7), labels[tuple(nearest)], 0)
    ids = np.unique(rims)[1:]
    contrasts = np.abs(ndimage.mean(result, labels, ids) - ndimage.mean(result, rims, ids))
    return np.percentile(contrasts, 10), result[distance > 3].std()


def run():
    header("Dim objects' contrast (and the background's variation), in %", "scene", *METHODS)
    for name, image, labels in scenes():
        found = [figures(method(image), labels) for method in METHODS.values()]
        row(name, *[f"{100 * contrast:.0f} ({100 * noise:.1f})" for contrast, noise in found])
    header("What it costs", "case", "time", "against", "its time", "ratio")
    field = np.tile(next(scenes())[1], (4, 3))[:2048, :2048].copy()
    for name, shape in (("2048²", (2048, 2048)), ("500 x 2048²", (500, 2048, 2048))):
        ours, plain = partial(nh.suggest, np.broadcast_to(field, shape)), partial(nh.clahe, field)
        ours(), plain()
        own, other = race(ours, plain)
        row(f"suggest, {name}", ms(own), "CLAHE of 2048²", ms(other), f"{own / other:.1f}")
