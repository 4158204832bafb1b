"""A lane: channels that share a range and curves. It stands between pixels and the methods.

A method sees only a *signal*: the values themselves, or their lightness. It answers with 0..1 for
each, and the lane turns that into output.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._settings.checks import Range
from . import colour
from .bins import Bins, make_bins
from .boxes import Array, kernel_input, kernel_output
from .kernels import pointwise
from .output import Output, saturate
from .plan import Plan
from .source import Pixels, working_dtype

_BLOCK_VALUES = 1 << 18  # with its temporaries, a block stays in the processor's cache


class Signal(NamedTuple):
    """What is equalized in a block, and what is needed to put the block together again."""

    values: Array
    counted: Array | None
    pixels: Pixels
    rgb: Array | None = None  # decoded, channels last


@dataclass(frozen=True)
class Lane:
    """Some channels of an image, with their input range; None if nothing in them is counted."""

    plan: Plan
    channels: slice
    range: Range | None

    @property
    def flat(self) -> bool:
        """Whether there is no range to spread."""
        return self.range is None or self.range[0] == self.range[1]

    @property
    def depth(self) -> int:
        """The number of channels in the signal."""
        return 1 if self.plan.lightness else int(self.channels.stop - self.channels.start)

    @property
    def block_size(self) -> int:
        """The number of pixels to work on at once."""
        channels = self.channels.stop - self.channels.start
        if self.plan.lightness:
            return _BLOCK_VALUES // 8
        return int(max(_BLOCK_VALUES // channels, 1)) * (4 if self.plan.dtype == np.uint8 else 1)

    @cached_property
    def data_bins(self) -> Bins:
        """The input range, in the data's units."""
        assert self.range is not None
        return self._bins(self.plan.dtype, self.range)

    @cached_property
    def signal_dtype(self) -> np.dtype[Any]:
        """The type of the signal's values."""
        return working_dtype(self.plan.dtype) if self._in_data_units else np.dtype(np.float64)

    @cached_property
    def bins(self) -> Bins:
        """The bins of the signal."""
        return self.data_bins if self._in_data_units else self._bins(self.signal_dtype, (0, 1))

    @cached_property
    def output(self) -> Output:
        """The result's type and range."""
        wanted = self.plan.step.out_range
        ends = self.range if wanted == "input" else wanted
        assert isinstance(ends, tuple)
        return Output(self.plan.out_dtype, *ends)

    @property
    def _in_data_units(self) -> bool:
        return not self.plan.lightness or self._space == "hsv"

    @property
    def _space(self) -> str:
        return str(self.plan.step.color)

    def _bins(self, dtype: np.dtype[Any], ends: Range) -> Bins:
        step = self.plan.step
        assert step.nbins is not None
        return make_bins(dtype, *ends, step.nbins, step.ties, step.smooth)

    def signal(self, pixels: Pixels) -> Signal:
        """Return what is equalized in a block."""
        if not self.plan.lightness:
            return Signal(pixels.values, pixels.counted, pixels)
        counted = None if pixels.counted is None else pixels.counted[:1]
        if self._in_data_units:
            red, green, blue = pixels.values
            return Signal(np.maximum(np.maximum(red, green), blue)[None], counted, pixels)
        rgb = self._decoded(pixels)
        return Signal(colour.lightness(self._space, rgb)[None], counted, pixels, rgb)

    def finish(self, signal: Signal, unit: Array, out: Array) -> None:
        """Write a block's result, given the method's 0..1 for each value of its signal."""
        strength = self.plan.step.strength
        if strength != 1:
            linear = self.bins.linear(signal.values)
            unit = strength * unit.astype(np.float64) + (1 - strength) * linear
        if self.plan.lightness:
            rgb, old = signal.rgb, signal.values[0]
            if rgb is None:
                rgb, old = self._decoded(signal.pixels), self.bins.linear(old)
            self.output.write(colour.relight(self._space, rgb, old, unit[0]), _channels_last(out))
        else:
            self.output.write(unit, out)
        self.write_uncounted(signal.pixels, out)

    def write_uncounted(self, pixels: Pixels, out: Array) -> None:
        """Give the pixels that are not counted the linear map."""
        if pixels.counted is not None:
            skipped = ~pixels.counted
            values = pixels.values[skipped]
            mapped = np.empty(values.shape, out.dtype)
            self.output.write(self.data_bins.linear(values), mapped)
            out[skipped] = mapped

    def write_unchanged(self, pixels: Pixels, out: Array) -> None:
        """Write a block as it is."""
        values = pixels.values
        if values.dtype.kind == "f" and out.dtype.kind != "f":
            wanted = self.plan.step.out_range
            bottom = wanted[0] if isinstance(wanted, tuple) else 0
            values = np.where(np.isnan(values), np.float64(bottom), values)
        out[...] = saturate(values, out.dtype)

    def _decode(self, values: Array) -> Array:
        return colour.decode(self._space, np.nan_to_num(self.data_bins.linear(values), copy=False))

    @cached_property
    def _decode_table(self) -> "Table | None":
        return Table.of(self.plan.dtype, self._decode)

    def _decoded(self, pixels: Pixels) -> Array:
        values = _channels_last(pixels.values)
        if self._decode_table is None:
            return self._decode(values)
        out = np.empty(values.shape)
        self._decode_table.apply(values, out)
        return out


def _channels_last(block: Array) -> Array:
    return block.transpose((*range(1, block.ndim), 0))


class Table(NamedTuple):
    """A function's result for every value of an 8- or 16-bit type."""

    results: Array

    @classmethod
    def of(cls, dtype: np.dtype[Any], function: Callable[[Array], Array]) -> "Table | None":
        """Tabulate a function, or return None if the type has too many values."""
        if dtype.kind == "f" or dtype.itemsize > 2:
            return None
        every_value = np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype)
        return cls(kernel_input(function(every_value)))

    def apply(self, values: Array, out: Array) -> None:
        """Look values up."""
        target = kernel_output(out)
        codes = kernel_input(values).view(f"u{values.itemsize}")
        pointwise.look_up(codes, self.results, target.reshape(-1))
        if target is not out:
            out[...] = target
