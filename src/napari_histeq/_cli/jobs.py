"""Which inputs there are, and which output each gets."""

import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from .._files import formats


class Job(NamedTuple):
    """One input and its output."""

    source: Path
    target: Path


def _images(paths: Iterator[Path], *, within_zarr: bool = False) -> list[Path]:
    """Leave out other files, hidden ones (such as partial results), and the insides of zarrs."""
    return sorted(
        path
        for path in paths
        if not path.name.startswith(".")
        and formats.input_format(path)
        and (within_zarr or not formats.is_zarr(path.parent))
    )


def _expand(argument: str) -> list[Path]:
    path = Path(argument)
    # A name that exists is taken as it is, even with brackets in it.
    if path.is_dir() and not formats.is_zarr(path):
        found = _images(path.iterdir())
    elif os.path.lexists(path) or not re.search(r"[*?[]", argument):
        return [path]
    else:
        # Brackets are more often part of a folder's name than of the pattern.
        patterns = (argument.replace("[", "[[]"), argument)
        matches = (glob.glob(each, recursive=True) for each in patterns)  # noqa: PTH207
        found = _images(
            map(Path, next(filter(None, matches), [])), within_zarr="**" not in argument
        )
    if not found:
        raise ValueError(f"{argument} has no image in the formats {formats.KNOWN}.")
    return found


def _is_file_name(output: str) -> bool:
    path = Path(output)
    if formats.output_format(path) == "zarr":
        return True
    if output.endswith(("/", os.sep)) or path.is_dir():
        return False
    if not formats.output_format(path) and (
        re.fullmatch(r"\.[a-zA-Z]\w{1,3}", path.suffix) or path.exists()
    ):
        raise ValueError(
            f"The name {path.name} says none of the formats {formats.KNOWN}. "
            "For a folder, end it with a slash."
        )
    return formats.output_format(path) is not None


def _name_in_folder(source: Path, kind: str | None) -> str:
    source = Path(os.path.abspath(source))  # noqa: PTH100  a link keeps its own name
    around = list(itertools.takewhile(formats.is_zarr, source.parents))
    if around:  # the images of a plate all have the name 0
        inner = source.relative_to(around[-1]).parts
        source = source.with_name("_".join([formats.stem(around[-1]), *inner]) + ".ome.zarr")
    if kind is None and formats.output_format(source):
        return source.name
    return formats.stem(source) + formats.ENDING_OF[kind or formats.input_format(source) or "tif"]


def plan_jobs(inputs: Sequence[str], output: str, kind: str | None) -> list[Job]:
    """Pair inputs with outputs, or refuse if two would get the same."""
    found = [path for argument in inputs for path in _expand(argument)]
    sources = list({os.path.abspath(path): path for path in found}.values())  # noqa: PTH100
    if _is_file_name(output):
        if len(sources) > 1:
            raise ValueError(f"{len(sources)} inputs cannot all become {output}; give a folder.")
        if kind not in (None, formats.output_format(Path(output))):
            raise ValueError(f"--format {kind} contradicts the name {output}; leave it out.")
        return [Job(sources[0], Path(output))]
    jobs: dict[Path, Job] = {}
    for source in sources:
        job = Job(source, Path(output) / _name_in_folder(source, kind))
        if (other := jobs.setdefault(job.target, job)) is not job:
            raise ValueError(
                f"{other.source} and {source} would both become {job.target}. "
                "Rename one, or run them into different folders."
            )
    return list(jobs.values())
