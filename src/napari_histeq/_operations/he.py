"""Global histogram equalization."""

from .._core.methods.global_curve import GlobalCurve
from .._settings import Operation
from .._settings.accounts import TEXTBOOK, Account
from .._settings.families import BINS, CLIP, TONE_CURVE

OPERATION = Operation(
    name="he",
    label="HE",
    help="Global histogram equalization: one curve for each plane.",
    example="movie.tif -o even.tif --axes TYX",
    panel=("equalize", 1),
    account=lambda _: Account("histogram equalization", (TEXTBOOK,), non_linear=True),
    settings=(*CLIP, "background_share", "tone_curve", *BINS, *TONE_CURVE),
    added={"background_share": 4, "tone_curve": 4},
    defaults={"clip_limit": None, "nbins": None},
    method=GlobalCurve.always,
)
