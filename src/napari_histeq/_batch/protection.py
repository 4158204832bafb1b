"""Files that must not be written to, under whatever name: inputs, and this run's outputs."""

from collections.abc import Sequence
from pathlib import Path

from .._files import images
from .jobs import Job


class Protected:
    """Knows them by their place on the disk."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = {images.identity(path): path for path in inputs if path.exists()}
        self._outputs: dict[object, Path] = {}

    def check(self, job: Job) -> None:
        """Refuse a job whose target is one of them."""
        target, resolved = job.target, job.target.resolve()
        around = [images.identity(path) for path in (resolved, *resolved.parents) if path.exists()]
        suspects = [self._inputs[each] for each in around if each in self._inputs]
        for source in self._inputs.values() if target.is_dir() else suspects:
            if images.would_change(target, source):
                part = ", a part of this image" * (source in job.files[1:])
                raise ValueError(
                    f"Writing {target} would change the input {source}{part}. "
                    "Choose another output."
                )
        if target.exists() and (other := self._outputs.get(images.identity(target))):
            raise ValueError(f"{target} is already the result of {other}. Rename one of the two.")

    def add_output(self, job: Job) -> None:
        """Protect a finished job's target."""
        self._outputs[images.identity(job.target)] = job.source
