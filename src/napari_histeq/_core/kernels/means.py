"""The kernel of the box average of integers, whose running sums are exact."""

import numpy as np

from ..planning.boxes import Array
from .arguments import Access
from .compiling import kernel
from .transferring import transfer


@kernel
def average(
    values: Access,
    shape: tuple[int, int, int, int],
    window: tuple[int, int, int],
    room: tuple[Array, Array, Array],
    out: Access,
) -> None:
    """Average values of shape (groups, z, y, x), which are padded by their windows.

    The room is lines of int32, int32 and float64, the last for means that are rounded half up.
    """
    groups, planes, rows, length = shape
    depth, height, width = window
    line, columns, means = room
    across, pixels, written = length - width + 1, depth * height * width, 0
    for group in range(groups):
        for z in range(planes - depth + 1):
            columns[:] = 0
            for y in range(rows):
                for change in range(2 if y >= height else 1):  # one line enters, and one leaves
                    for layer in range(z, z + depth):
                        start = ((group * planes + layer) * rows + y - change * height) * length
                        transfer(values, start, length, line, line)
                        for x in range(length):
                            columns[x] += -line[x] if change else line[x]
                if y < height - 1:
                    continue
                total, entering = np.int64(0), columns[width - 1 :]
                for x in range(width - 1):
                    total += columns[x]
                for x in range(across):
                    line[x] = total = total + entering[x]
                    total -= columns[x]
                for x in range(across):
                    means[x] = np.floor(line[x] / pixels + 0.5)
                transfer(out, written, across, means, means)
                written += across
