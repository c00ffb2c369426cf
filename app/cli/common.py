"""What the commands share."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from app.definition import StudyDefinition
from app.services.context import Context, open_context
from app.settings import ENV_PREFIX, Settings
from app.store.engine.migrate import migrate

# Names and messages are users' text, so nothing in them is taken for markup.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

DataDir = Annotated[
    Path | None, typer.Option(help="Where the SQLite database is kept.", show_default="./visitscreen-data")
]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]


def fail(message: str) -> NoReturn:
    sys.exit(f"Error: {message}")


def require_posix(command: str) -> None:
    """Jobs are run, slowed and ended as process groups."""
    if not hasattr(os, "killpg"):
        fail(
            f"`visitscreen {command}` needs Linux or macOS; on Windows, run it in WSL or Docker. "
            "The commands scan, backtest, simulate, import and keys need neither."
        )


def describe_errors(error: ValidationError) -> str:
    return "; ".join(
        f"{'.'.join(map(str, each['loc']))}: {each['msg']}".lstrip(": ") for each in error.errors()
    )


def load_settings(data_dir: Path | None) -> Settings:
    try:
        settings = Settings()
    except ValidationError as error:
        fail(
            "; ".join(f"{ENV_PREFIX}{str(each['loc'][0]).upper()}: {each['msg']}" for each in error.errors())
        )
    return settings.model_copy(update={"data_dir": data_dir}) if data_dir else settings


def read_definition(path: Path) -> StudyDefinition:
    try:
        return StudyDefinition.from_file(path)
    except ValidationError as error:
        fail(f"{path} is not a study definition. {describe_errors(error)}")


@contextmanager
def local_context(data_dir: Path | None) -> Iterator[Context]:
    """The migrated database that `serve` would use with the same settings."""
    with open_context(load_settings(data_dir)) as context:
        migrate(context.database)
        yield context


def progress_bar() -> Progress:
    columns = (
        TextColumn("{task.description:<28}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    return Progress(*columns, console=Console(stderr=True))
