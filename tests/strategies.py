"""Hypothesis strategies for images with settings that fit them."""

import numpy as np
from hypothesis import strategies as st

from tests.reference import LIGHTNESS

DTYPES = [
    "u1",
    "u1",
    "u2",
    "u2",
    "f4",
    ">u2",
    "i1",
    "i2",
    "u4",
    "i4",
    "i8",
    "u8",
    "f2",
    "f8",
    ">f4",
]
FILTERS = ("mean_filter", "gaussian_filter", "median_filter")
# With crooked numbers, so that no level falls on a bin's edge, where rounding would decide.
TONE_CURVES = [
    ((0, 0), (0.21317, 0.60731), (1, 1)),
    ((-0.70391, 0), (0.10243, 0.10937), (0.40117, 0.10937), (0.9013, 0.80351), (37.0173, 1)),
    ((0.30119, 0.20173), (0.60271, 0.90137)),
]


def one_of(*options):
    return st.sampled_from(options)


@st.composite
def images(draw, shape, dtypes=DTYPES):
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    unit = rng.random(shape) ** draw(one_of(1, 3))
    if levels := draw(one_of(0, 0, 0, 1, 3)):
        unit = rng.random(levels)[rng.integers(0, levels, shape)]
    if dtype.kind == "f":
        wide = [(1e-9, 2e-9), (-3e38, 3e38)] if dtype.itemsize > 2 else []
        low, high = draw(one_of((0, 1), (-7, 14), *wide))
        image = (low + unit * (high - low)).astype(dtype)
        for special in draw(st.lists(one_of(np.nan, np.inf, -np.inf), max_size=2)):
            image[rng.random(shape) < 0.1] = special
        return image
    info = np.iinfo(dtype)
    span = min(draw(one_of(7, 100, 4095, 2**20, 2**64)), info.max - info.min)
    low = draw(one_of(info.min, info.max - span, max(info.min, -(span // 2))))
    return np.array([low + int(u * span) for u in unit.flat], dtype).reshape(shape)


@st.composite
def cases(draw, ops=("he", "ahe", "clahe", "clahe", "stretch"), *, colour=False, longest=14):
    """Return an op, an image and keyword arguments. Colour is on the last axis."""
    op = draw(st.sampled_from(ops))
    ndim = draw(one_of(2, 2, 1, 3, 3) if not colour else one_of(2, 2, 3))
    shape = tuple(draw(st.integers(1, longest if ndim < 3 else longest // 2)) for _ in range(ndim))
    axes = (
        tuple(sorted(draw(st.sets(st.integers(0, ndim - 1), min_size=1))))
        if draw(st.booleans())
        else tuple(range(ndim))[-2:]
    )
    given = {"axes": axes}
    if colour:
        given |= {"channel_axis": -1, "color": draw(one_of(*LIGHTNESS, "joint", "each"))}
        image = draw(images((*shape, draw(one_of(3, 3, 4))), ["u1", "u2", "f4"]))
    else:
        image = draw(images(shape))
    optional = {
        "mask": st.integers(1, ndim).map(
            lambda n: np.random.default_rng(n).random(shape[-n:]) < 0.6
        ),
        "ignore_value": st.just(image.flat[0].item()),
    }
    if op == "match_histograms":
        given["reference"] = (
            "mean" if len(axes) < ndim else {"dtype": "uint8", "channels": [{"mean": 9, "std": 2}]}
        )
        given |= {"method": "linear"} | ({"color": "joint"} if colour else {})
    elif op not in ("brighten", *FILTERS):
        finite = image[np.isfinite(image)].tolist() or [0]
        middle = sorted(finite)[len(finite) // 2]
        optional["in_range"] = one_of("image", "dtype", (min(finite), middle), (-5, 300))
        optional["shared_range"] = st.just(False)
    if op in ("he", "ahe", "clahe", "stretch", "align_mean"):
        optional["apply_to"] = st.just("all")
    if op in ("he", "ahe", "clahe", "stretch"):
        optional["strength"] = one_of(0, 0.3)
        optional["out_range"] = one_of("input", (10, 100))
    if image.shape[-1] != 4 or not colour:
        optional["dtype"] = one_of("uint8", "uint16", "float32", "float64", "int16", "int64")
    if op in ("he", "ahe", "clahe"):
        optional["nbins"] = one_of(2, 7, 100, 256, 1000)
        optional["smooth"] = st.just(False)
        optional["ties"] = one_of("average", "min")
        optional["tone_curve"] = one_of(*TONE_CURVES)
    if op in ("he", "clahe"):
        optional["clip_limit"] = one_of(1, 1.0001, 1.5, 4, 40, None)
        optional["redistribute"] = st.just("once")
    sizes = st.integers(1, 9) | st.tuples(*[st.integers(1, 9)] * len(axes))
    if op in ("ahe", "clahe"):
        given["mode"] = draw(one_of("tiled", "sliding"))
        given[draw(one_of("kernel_size", "kernel_size", "tiles"))] = draw(sizes)
    if op == "stretch":
        optional["percentiles"] = one_of((2, 98), (25, 50))
    if op == "gaussian_filter":
        given["sigma"] = draw(one_of(0.8, 3) | st.tuples(*[one_of(0, 0.5, 1.5)] * len(axes)))
    elif op in FILTERS:
        given["size"] = draw(sizes | st.just(3))
    if op == "brighten":
        given = {"offset": draw(one_of(-300, 2.5, 40)), "channel_axis": given.get("channel_axis")}
    if op in FILTERS:
        given.pop("color", None)
    for name, values in optional.items():
        if draw(st.integers(0, 2)) == 2:
            given[name] = draw(values)
    if op in ("he", "clahe") and draw(st.integers(0, 3)) == 3:
        given["background"] = draw(one_of("dark", "light"))
        given["background_share"] = draw(one_of(1, 0.4, 0.85, 0))
    return op, image, given
