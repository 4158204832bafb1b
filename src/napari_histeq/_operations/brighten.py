"""Adding an offset."""

from fractions import Fraction

from .._core.methods.pointwise import Shift
from .._core.pixels.source import Pixels
from .._core.planning.boxes import Array
from .._settings import Operation
from .._settings.accounts import Account


class _Brighten(Shift):
    batches_groups = True

    def map(self, statistics: None, pixels: Pixels, out: Array) -> None:
        self.add(Fraction(self.plan.step.offset), pixels, out)


OPERATION = Operation(
    name="brighten",
    label="Brighten",
    help="Add an offset; integer types saturate.",
    example="dark.png -o bright.png --offset 40",
    panel=("tone", 2),
    account=lambda step: Account(f"a constant offset of {step.offset:g}"),
    settings=("offset", "channel_axis", "ignore_value", "dtype"),
    defaults={"color": "each"},
    required=("offset",),
    method=_Brighten.always,
)
