"""Running steps on many files."""

import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from .._engine import Monitor, is_lazy, portion, set_num_threads, start_kernels
from .._files import images
from .._files.picture import Picture
from .._text import printable
from . import per_file, study, terminal
from .jobs import Job, doubt_about_numbers, plan_jobs
from .options import Batch
from .protection import Protected
from .work import Work

_CONNECT_SECONDS = 15
_ENDINGS = ("written", "skipped", "failed", "not done")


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


class _Run:
    """A batch under way. Whatever is wrong with one file, the others go on."""

    def __init__(self, batch: Batch, work: Work, jobs: list[Job], others: list[Path]) -> None:
        self._batch, self._work, self._jobs = batch, work, jobs
        inputs = [file for job in jobs for file in job.files]
        self._protected = Protected(inputs + [f for each in others for f in images.files_of(each)])
        self.ended: Counter[str] = Counter()
        self.ranges = study.MeasuredRanges()
        name = TextColumn("{task.description:.40}", markup=False)
        columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        self.bar = Progress(
            *columns, console=terminal.err, transient=True, disable=not terminal.err.is_terminal
        )
        self._task = self.bar.add_task("", total=1)

    def _monitor(self, description: str, number: int = 0, count: int = 1) -> Monitor:
        self.bar.update(self._task, description=printable(description), completed=number / count)
        return lambda share: self.bar.update(self._task, completed=(number + share) / count)

    @contextmanager
    def _attempt(self, subject: object, count: int = 1) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            terminal.complain(error, subject)
            self.ended["failed"] += count

    def _is_due(self, job: Job) -> bool:
        with self._attempt(job.source):
            self._protected.check(job)
            if self._batch.overwrite or not os.path.lexists(job.target):
                return True
            if not self._batch.skip_existing:
                raise ValueError(f"{job.target} exists. Add --overwrite or --skip-existing.")
            self.ended["skipped"] += 1
        return False

    def _check(self, pictures: Sequence[Picture], job: Job) -> None:
        fitted = self._work.fitted(pictures)
        images.check_writable(list(map(Picture.as_result_of, pictures, fitted)), job.target)

    def _write(self, results: Sequence[Picture], job: Job, monitor: Monitor | None) -> None:
        job.target.parent.mkdir(parents=True, exist_ok=True)
        lost = images.write(results, job.target, overwrite=self._batch.overwrite, monitor=monitor)
        if lost:
            terminal.note(job.target, lost)
        self._protected.add_output(job)
        self.ended["written"] += 1

    def _enhance(self, pictures: Sequence[Picture], job: Job, monitor: Monitor) -> list[Picture]:
        pictures = list(map(self._work.named, pictures))
        self._check(pictures, job)
        share = 0.2 if is_lazy(pictures[0].data) else 0.7
        results = self._work.enhanced(job.source, pictures, portion(monitor, 0, share))
        self._write(results, job, portion(monitor, share, 1))
        return results

    def _measure_together(self) -> None:
        """Measure every input that opens, finished or not, so that a resumed run is the same."""
        opened = []
        for job in self._jobs:
            try:
                opened += [
                    (job.source, p) for p in per_file.unloaded(job.source, self._batch.series)
                ]
            except (OSError, ValueError) as error:
                if any(study.depends_on_order(step) for step in self._work.steps):
                    terminal.complain(error, job.source)
                    raise typer.Exit(terminal.FAILED) from None
                later = "To add it later, run all files again with --overwrite."
                terminal.note(job.source, f"It is left out of what is measured. {later}")
        if opened:
            with terminal.refusing(code=terminal.FAILED):
                self._work = study.together(
                    self._work, opened, self._monitor("Measuring all files")
                )

    def file_by_file(self) -> None:
        """Do each job."""
        waiting = self._batch.together
        for number, job in enumerate(self._jobs):
            if not self._is_due(job):
                continue
            if waiting:
                self._measure_together()
                waiting = False
            monitor = self._monitor(job.source.name, number, len(self._jobs))
            with self._attempt(job.source):
                series = per_file.open_series(
                    job.source, self._batch.series, stream=self._work.on_cluster
                )
                if len(job.files) > 1 and all(map(Path.exists, job.files)):
                    said = f"{job.source}: read as a set of {len(job.files)} files."
                    terminal.out.print(printable(said))
                for result in self._enhance(series, job, monitor):
                    self.ranges.add(self._work, job.source.name, result)

    def _slices(self) -> list[tuple[Path, Picture]]:
        found = []
        for job in self._jobs:
            with terminal.refusing(job.source, terminal.FAILED):
                series = per_file.unloaded(job.source, self._batch.series)
                if len(series) > 1:
                    raise ValueError(f"It has {len(series)} series; choose one with --series.")
            found.append(
                (job.source, self._work.named(series[0]) if len(series[0].axes) > 2 else series[0])
            )
        return found

    def as_stack(self, letter: str, outputs: list[Job]) -> None:
        """Do all jobs as one image, into one file or back into slices."""
        from .._files import stacks  # slow to import

        if not (due := list(filter(self._is_due, outputs))):
            return
        slices, sources = self._slices(), [job.source for job in self._jobs]
        name = f"{sources[0]} to {sources[-1].name}"
        done = self.ended.total()
        try:
            stack = stacks.stacked(slices, letter)
            terminal.out.print(printable(f"{name}: a stack of {len(slices)} along {letter}."))
            if doubt := doubt_about_numbers(sources):
                terminal.note(name, doubt)
            if outputs is not self._jobs:
                self._enhance([stack], due[0]._replace(source=Path(name)), self._monitor(name))
            else:
                self._into_slices(stack, letter, dict(slices), due, self._monitor(name))
        except Exception as error:
            terminal.complain(error, name)
            self.ended["failed"] += len(due) - (self.ended.total() - done)

    def _into_slices(
        self,
        stack: Picture,
        letter: str,
        slices: dict[Path, Picture],
        due: list[Job],
        monitor: Monitor,
    ) -> None:
        typed = stack.as_result_of(self._work.fitted([stack])[0]).data.dtype
        for job in due:
            own = slices[job.source]
            images.check_writable([replace(own, data=own.array.astype(typed))], job.target)
        (result,) = self._work.enhanced(
            Path(self._batch.inputs[0]), [stack], portion(monitor, 0, 0.2)
        )
        Path(self._batch.output).mkdir(parents=True, exist_ok=True)
        with images.computed(result, Path(self._batch.output), portion(monitor, 0.2, 1)) as stored:
            before = [slice(None)] * stack.axes.index(letter)
            places = {source: number for number, source in enumerate(slices)}
            for number, job in enumerate(due):
                own = slices[job.source]
                pixels = stored.data[*before, places[job.source]].reshape(own.data.shape)
                made = replace(own, data=pixels, steps=own.steps + result.steps[len(stack.steps) :])
                self._write([made], job, self._monitor(job.source.name, number, len(due)))


def run(
    batch: Batch, work: Work, recipe: Path | None = None, reference: Path | None = None
) -> None:
    """Run a batch, print its summary, and exit with its code."""
    with terminal.refusing():
        jobs, outputs = plan_jobs(
            batch.inputs, batch.output, batch.format, stacked=bool(batch.stack)
        )
        set_num_threads(batch.threads)
    start_kernels()
    with terminal.refusing(batch.mask):
        work = replace(work, mask=per_file.open_mask(batch.mask), on_cluster=bool(batch.scheduler))
    with terminal.refusing(f"The reference {reference}"):
        work = work.with_reference(reference) if reference else work
    running = _Run(batch, work, jobs, list(filter(None, (batch.mask, recipe, reference))))
    ended, started = running.ended, time.monotonic()
    try:
        with _cluster(batch.scheduler), running.bar:
            if batch.stack:
                running.as_stack(batch.stack, outputs)
            else:
                running.file_by_file()
    except KeyboardInterrupt:
        ended["not done"] = len(outputs) - ended.total()
        terminal.err.print("Interrupted. Add --skip-existing to resume.")
    if advice := len(jobs) > 1 and running.ranges.advice():
        terminal.note("histeq", advice)
    counts = ", ".join(f"{count} {how}" for how in _ENDINGS if (count := ended[how]))
    terminal.out.print(printable(f"{counts} in {time.monotonic() - started:.1f} s: {batch.output}"))
    if "not done" in ended or ended["failed"]:
        raise typer.Exit(terminal.INTERRUPTED if "not done" in ended else terminal.FAILED)
