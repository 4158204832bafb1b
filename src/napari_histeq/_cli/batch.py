"""Running steps on many files."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from .. import _engine
from .._engine import Monitor, as_dask, portion, set_num_threads
from .._files import images
from .._files.picture import Picture
from .._settings import Step
from .._text import printable
from . import per_file, terminal
from .jobs import Job, plan_jobs
from .options import Batch

_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class _Work:
    """What is done to each file."""

    batch: Batch
    steps: Sequence[Step]
    letters: str | None
    from_recipe: bool
    mask: Picture | None
    auto_except: frozenset[str] | None  # with --auto: the settings that were given

    def _fitted(self, pictures: list[Picture], number: int) -> list[Step]:
        fit = partial(per_file.fit, from_recipe=self.from_recipe)
        try:
            return [fit(step, pictures[number], self.letters) for step in self.steps]
        except ValueError as error:
            if len(pictures) == 1:
                raise
            raise ValueError(f"Series {number}: {error} Or choose another with --series.") from None

    def _enhanced(
        self, job: Job, picture: Picture, steps: list[Step], monitor: Monitor | None
    ) -> Picture:
        data = picture.data
        if self.batch.scheduler and not _engine.is_lazy(data):
            data = as_dask(data)
        channel = _engine.plan_for(data, steps[0]).channel_axis
        mask = per_file.mask_for(self.mask, picture, channel)
        if self.auto_except is not None:
            found = _engine.suggest(data, steps[0], self.auto_except, mask=mask)
            steps = [steps[0].replace(**found.settings)]
            terminal.out.print(printable(f"{job.source.name}: {found.summary()}."))
        pinned, result = _engine.pin_all(data, steps, mask=mask, monitor=monitor)
        return replace(picture, data=result, steps=picture.steps + pinned)

    def do(self, job: Job, monitor: Monitor) -> None:
        """Read, enhance and write one file."""
        pictures = per_file.open_series(
            job.source, self.batch.series, stream=bool(self.batch.scheduler)
        )
        if len(job.files) > 1 and all(map(Path.exists, job.files)):
            terminal.out.print(printable(f"{job.source}: read as a set of {len(job.files)} files."))
        channel = None if self.from_recipe else self.steps[0].channel_axis
        pictures = [per_file.named(picture, self.letters, channel) for picture in pictures]
        fitted = [self._fitted(pictures, number) for number in range(len(pictures))]
        images.check_writable(list(map(Picture.as_result_of, pictures, fitted)), job.target)
        if self.from_recipe and per_file.range_misses(fitted[0][0], pictures[0]):
            advice = "the recipe's range does not suit it. --in-range auto measures each file."
            terminal.note(job.source, advice)
        share = 0.2 if _engine.is_lazy(pictures[0].data) else 0.7
        each = share / len(pictures)
        results = [
            self._enhanced(job, picture, fitted[n], portion(monitor, n * each, (n + 1) * each))
            for n, picture in enumerate(pictures)
        ]
        job.target.parent.mkdir(parents=True, exist_ok=True)
        writing = portion(monitor, share, 1)
        if lost := images.write(
            results, job.target, overwrite=self.batch.overwrite, monitor=writing
        ):
            terminal.note(job.target, lost)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from distributed import Client

    with terminal.refusing(f"The scheduler {address} cannot be reached"):
        client = Client(address, timeout=_CONNECT_SECONDS)
    with client:
        yield


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


class _Protected:
    """Files that must not be written to, under whatever name: inputs, and this run's outputs."""

    def __init__(self, inputs: Sequence[Path]) -> None:
        self._inputs = {_identity(path): path for path in inputs if path.exists()}
        self._outputs: dict[tuple[int, int], Path] = {}

    def check(self, job: Job) -> None:
        target, resolved = job.target, job.target.resolve()
        around = [_identity(path) for path in (resolved, *resolved.parents) if path.exists()]
        suspects = [self._inputs[each] for each in around if each in self._inputs]
        for source in self._inputs.values() if target.is_dir() else suspects:
            if images.would_change(target, source):
                part = ", a part of this image" * (source in job.files[1:])
                raise ValueError(
                    f"Writing {target} would change the input {source}{part}. "
                    "Choose another output."
                )
        if target.exists() and (other := self._outputs.get(_identity(target))):
            raise ValueError(f"{target} is already the result of {other}. Rename one of the two.")

    def add_output(self, job: Job) -> None:
        self._outputs[_identity(job.target)] = job.source


def _attempt(work: _Work, job: Job, protected: _Protected, monitor: Monitor) -> str:
    """Do one job, and return how it ended."""
    try:
        protected.check(job)
        if os.path.lexists(job.target) and not work.batch.overwrite:
            if work.batch.skip_existing:
                return "skipped"
            raise ValueError(f"{job.target} exists. Add --overwrite or --skip-existing.")
        work.do(job, monitor)
    except Exception as error:  # whatever is wrong with one file, the others go on
        terminal.complain(error, job.source)
        return "failed"
    protected.add_output(job)
    return "written"


def run(
    batch: Batch,
    steps: Sequence[Step],
    letters: str | None,
    recipe: Path | None = None,
    auto_except: frozenset[str] | None = None,
) -> None:
    """Run a batch, print its summary, and exit with its code."""
    with terminal.refusing():
        jobs = plan_jobs(batch.inputs, batch.output, batch.format)
        set_num_threads(batch.threads)
    with terminal.refusing(batch.mask):
        work = _Work(
            batch, steps, letters, recipe is not None, per_file.open_mask(batch.mask), auto_except
        )
    inputs = [file for job in jobs for file in job.files]
    inputs += [file for each in (batch.mask, recipe) if each for file in images.files_of(each)]
    protected = _Protected(inputs)
    ended: Counter[str] = Counter()
    started = time.monotonic()
    name = TextColumn("{task.description:.40}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(
        *columns, console=terminal.err, transient=True, disable=not terminal.err.is_terminal
    )
    task = bar.add_task("", total=len(jobs))

    def show(files: float) -> None:
        bar.update(task, completed=files)

    try:
        with _cluster(batch.scheduler), bar:
            for number, job in enumerate(jobs):
                bar.update(task, description=printable(job.source.name), completed=number)
                ended[
                    _attempt(work, job, protected, portion(show, number, number + 1) or show)
                ] += 1
    except KeyboardInterrupt:
        ended["not done"] = len(jobs) - ended.total()
        terminal.err.print("Interrupted. Add --skip-existing to resume.")
    counts = ", ".join(f"{count} {how}" for how, count in ended.items())
    terminal.out.print(printable(f"{counts} in {time.monotonic() - started:.1f} s: {batch.output}"))
    if "not done" in ended or ended["failed"]:
        raise typer.Exit(terminal.INTERRUPTED if "not done" in ended else terminal.FAILED)
