"""Turn whatever ends a command into a message on standard error and an exit status."""

import errno
import io
import os
import sys
import warnings
from typing import Any, NoReturn, TextIO

import click

from ccpa_dsl.base.errors import ModelError, ModelWarning, printable

FAILURE = 1
USER_FAULT = 2
NO_FEASIBLE_POINT = 3
INTERRUPTED = 130
TERMINATED = 143


class Command(click.Command):
    """A command with the project's exit statuses: `@click.command(cls=Command)`."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.context_settings.setdefault("help_option_names", ["-h", "--help"])
        self.context_settings.setdefault("max_content_width", 100)

    def invoke(self, ctx: click.Context) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings(action="default", category=ModelWarning):
                warnings.showwarning = _show_warning
                super().invoke(ctx)
        except ModelError as error:
            _leave(FAILURE if isinstance(error, OSError) else USER_FAULT, str(error))
        except KeyboardInterrupt:
            _leave(INTERRUPTED, "interrupted")
        except BrokenPipeError:
            _discard(sys.stdout)  # the reader has left, as `head` does
            sys.exit(FAILURE)
        except MemoryError:
            _leave(FAILURE, "error: out of memory\nhelp: try a smaller size, or fewer workers")
        except OSError as error:
            _leave(FAILURE, f"error: {error}")


def say(text: str) -> None:
    """Print a result, with nothing in it that could steer a terminal."""
    _echo(text, err=False)


def complain(text: object) -> None:
    """Print progress, a warning or an error, with nothing in it that could steer a terminal."""
    _echo(str(text), err=True)


def _echo(text: str, *, err: bool) -> None:
    try:
        click.echo(_safe(text), err=err)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        _discard(sys.stderr if err else sys.stdout)  # the terminal has closed


def _discard(stream: TextIO) -> None:
    """Send all further output nowhere, so that Python does not try the stream again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _safe(text: str) -> str:
    return "\n".join(line if line.isprintable() else printable(line) for line in text.split("\n"))


def _leave(status: int, message: str) -> NoReturn:
    complain(message)
    sys.exit(status)


def _show_warning(message: Warning | str, *_args: Any, **_kwargs: Any) -> None:
    complain(message if isinstance(message, ModelWarning) else f"warning: {message}")
