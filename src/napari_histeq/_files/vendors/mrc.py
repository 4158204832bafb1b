"""MRC, of electron microscopy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mrcfile
import numpy as np

from .. import units
from ..refusals import COPY_AGAIN, UnreadableError
from .series import Series


@contextmanager
def opened(path: Path) -> Iterator[list[Series]]:
    """Give the image, with its rows as stored. A movie's or tilt series' axis is nameless."""
    with mrcfile.mmap(path, permissive=True) as file:  # many programs write a sloppy header
        data, header = file.data, file.header
        if data is None:
            raise UnreadableError(f"It is damaged or cut short. {COPY_AGAIN}")
        order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
        letters = ["XYZ"[n - 1] for n in order] if sorted(order) == [1, 2, 3] else list("ZYX")
        axes = "Q" + "".join(letters) if header.ispg and data.ndim > 2 else "QYX"
        sizes = dict(zip(axes[-data.ndim :], data.shape, strict=True))
        with np.errstate(all="ignore"):
            steps = {axis: f"{file.voxel_size[axis.lower()]:.7g}" for axis in sizes if axis != "Q"}
        fields = {"spacing": units.steps("angstrom", **steps)}
        yield [Series(sizes, data.dtype.newbyteorder("="), lambda box: np.array(data[box]), fields)]
