"""Contrast-limited adaptive histogram equalization."""

from .._core.methods.adaptive import LEAST_WINDOW, adaptive_method
from .._settings import Operation
from .._settings.accounts import PIZER, ZUIDERVELD, Account
from .._settings.families import BINS, CLIP, REGIONS, TONE_CURVE

OPERATION = Operation(
    name="clahe",
    label="CLAHE",
    help="Contrast-limited adaptive histogram equalization.",
    example="stack.tif -o stack.ome.zarr --auto --axes ZYX",
    panel=("equalize", 3),
    account=lambda _: Account(
        "contrast-limited adaptive histogram equalization, CLAHE",
        (PIZER, ZUIDERVELD),
        non_linear=True,
        local=True,
    ),
    settings=(*REGIONS, *CLIP, "background_share", "tone_curve", *BINS, *TONE_CURVE),
    method=adaptive_method,
    has_auto=True,
    most_axes=3,
    least_window=LEAST_WINDOW,
)
