"""The words that settings take, for type checkers and for the checks at run time."""

from collections.abc import Sequence
from typing import Literal

Mode = Literal["tiled", "sliding"]
Redistribute = Literal["exact", "once"]
Ties = Literal["max", "average", "min"]
LightnessSpace = Literal["lab", "luv", "ycbcr", "hsv", "hsl"]
Color = Literal[LightnessSpace, "joint", "each"]
Background = Literal["dark", "light"]
ApplyTo = Literal["mask", "all"]
Match = Literal["histogram", "linear"]
Groups = Literal["first", "mean", "running"]
RangeRule = Literal["auto", "image", "dtype"]
InRange = RangeRule | Sequence[float] | Sequence[Sequence[float]]
OutRange = Literal["input"] | Sequence[float]
ToneCurve = Sequence[Sequence[float]]
