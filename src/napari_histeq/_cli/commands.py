"""The subcommands."""

import inspect
import signal
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from .._engine import OPERATIONS
from .._recipe import load_recipe
from .._settings import Operation, Step
from . import options
from .options import Batch
from .terminal import refusing, without_libraries

app = typer.Typer(
    help="Histogram equalization for microscopy files of any size: TIFF, OME-Zarr, CZI and more.",
    epilog="Examples:\n\n"
    "histeq clahe cells.tif -o enhanced.tif --auto\n\n"
    "histeq run recipe.json raw/ -o enhanced/ --skip-existing\n\n"
    "Exit code: 0 if all went well, 1 if a file failed, 2 for a wrong call, 130 if interrupted.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,  # boxed help is three times as long
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback()
def _before_each_command(context: typer.Context) -> None:
    context.with_resource(without_libraries())


def _register(
    name: str,
    command: Callable[..., None],
    parameters: Iterable[inspect.Parameter],
    help: str,
    example: str,
) -> None:
    """Add a command whose options are its own parameters and some generated ones."""
    own = inspect.signature(command).parameters.values()
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in own if each.kind != each.VAR_KEYWORD]
    signature = inspect.Signature([*named, *parameters])
    command.__signature__ = signature  # type: ignore[attr-defined]
    command.__annotations__ = {key: each.annotation for key, each in signature.parameters.items()}
    app.command(name, help=help, epilog=f"Example: histeq {name} {example}")(command)


def _take_batch(given: dict[str, Any]) -> Batch:
    batch = Batch(**{each.name: given.pop(each.name) for each in options.batch_parameters()})
    if batch.overwrite and batch.skip_existing:
        raise typer.BadParameter("give either --overwrite or --skip-existing, not both.")
    return batch


def _add_operation(operation: Operation) -> None:
    def command(**given: Any) -> None:
        from .batch import run
        from .work import Work

        reference = options.reference_file(given)
        batch, auto = _take_batch(given), given.pop("auto", False)
        settings, letters = options.parse_settings(given)
        auto, amount = auto or "amount" in settings, settings.pop("amount", None)
        with refusing():
            step = Step.of(operation, **settings)
        kept = frozenset(settings) if auto else None
        work = Work([step], letters, auto_except=kept, amount=1.0 if amount is None else amount)
        run(batch, work, reference=reference)

    settings = [options.setting_parameter(name, operation) for name in operation.settings]
    settings = [options.AUTO, options.AMOUNT] * operation.has_auto + settings
    name, example = operation.name.replace("_", "-"), operation.example
    _register(name, command, options.batch_parameters() + settings, operation.help, example)


def _run(
    recipe: Annotated[
        Path, typer.Argument(metavar="RECIPE", help="A JSON file saved from a panel.")
    ],
    **given: Any,
) -> None:
    from .batch import run
    from .work import Work

    batch = _take_batch(given)
    changes, _ = options.parse_settings(given)
    with refusing():
        steps = [
            step.replace(legacy=False, **changes) if changes and step.takes("in_range") else step
            for step in load_recipe(recipe)
        ]
    run(batch, Work(steps, from_recipe=True), recipe)


def _histogram(
    path: Annotated[Path, typer.Argument(metavar="INPUT", help="An image file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", "--csv", help="Write the counts to this CSV file."),
    ] = None,
    series: options.Series = None,
    mask: options.Mask = None,
    overwrite: options.Overwrite = False,
    **given: Any,
) -> None:
    from .report import report

    report(path, output, series, mask, overwrite, options.parse_settings(given)[0])


for _operation in OPERATIONS.values():
    _add_operation(_operation)
_register(
    "run",
    _run,
    [*options.batch_parameters(), options.setting_parameter("in_range", None)],
    "Apply a recipe. It keeps the range it was made with; --in-range auto measures each file.",
    "recipe.json raw/ -o enhanced/ --skip-existing",
)
_register(
    "histogram",
    _histogram,
    [
        options.setting_parameter(name, OPERATIONS["clahe"])
        for name in ("nbins", "in_range", "ignore_value", "channel_axis")
    ],
    "Print each channel's range, mean, spread and entropy, and write its counts as CSV.",
    "cells.tif -o counts.csv",
)


def main() -> None:
    """Run the command."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # clean up as for Ctrl-C
    app(windows_expand_args=False)
