"""Matching each group to a reference."""

from .._core.methods.matching import Matching
from .._settings import Operation, Step
from .._settings.accounts import TEXTBOOK, Account
from .._settings.families import PIXELS

_OF_VERSION_3 = ("background", "trend", "strength")


def _account(step: Step) -> Account:
    if not step.is_linear:
        return Account("histogram matching", (TEXTBOOK,), non_linear=True)
    what = "brightness" if step.background else "mean and standard deviation"
    return Account(f"a linear match of {'the slow trend in ' * step.trend}{what}")


OPERATION = Operation(
    name="match_histograms",
    label="Match histograms",
    help="Make each plane like a reference: against bleaching, flicker and unequal images.",
    example="movie.tif -o steady.tif --reference first --background dark --trend",
    panel=("tone", 6),
    account=_account,
    settings=("reference", "method", "neighbours", *PIXELS, "dtype", "apply_to", *_OF_VERSION_3),
    defaults={"color": "each", "shared_range": False},
    colors=("each", "joint"),
    required=("reference",),
    since=2,
    added=dict.fromkeys(_OF_VERSION_3, 3),
    method=Matching.always,
)
