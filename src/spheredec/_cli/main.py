"""The entry point: the commands, and how each way of ending becomes an exit status."""

import contextlib
import functools
import io
import logging
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any, NoReturn

import typer

import spheredec as sd
from spheredec._cli import experiments, lattices, signals
from spheredec._cli.console import say
from spheredec._compiled.clock import on_compile
from spheredec._errors import TIMED_OUT

_BAD_INPUT, _TIMED_OUT, _INTERRUPTED, _CLOSED_PIPE = 2, 3, 130, 141

_EXAMPLES: dict[Callable[..., None], str] = {
    lattices.closest: "closest basis.csv targets.csv --bounds 0 3",
    lattices.shortest: "shortest basis.csv",
    lattices.info: "info A2 --plot cells.png",
    lattices.reduce: "reduce basis.csv --reduction bkz --output reduced.npz",
    signals.detect: "detect link.mat:y link.mat:H --constellation 16qam --llr --noise-variance 0.1",
    signals.gnss: "gnss epoch.npz --candidates 3",
    experiments.ber: "ber --streams 4 --receive 4 --constellation 16qam --snr 0:24:2 --output run",
    experiments.paper: "paper --quick --output run",
}

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command, example in _EXAMPLES.items():
    app.command(epilog=f"\b\nExample:\n  spheredec {example}")(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"spheredec {sd.__version__}")
        raise typer.Exit


@app.callback(epilog="Exit status: 0 done, 2 bad input, 3 stopped by --timeout, 130 interrupted.")
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find closest lattice points, exactly and fast: for lattices, MIMO links and GNSS."""


@functools.cache
def _announce_compiling() -> None:
    say("compiling for this processor; this happens once, and can take half a minute")


def _invoke(arguments: list[str]) -> int:
    command = typer.main.get_command(app)
    try:
        with command.make_context("spheredec", arguments or ["--help"]) as context:
            command.invoke(context)
    except typer.Exit as stop:
        return int(stop.exit_code)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public class
            raise
        raise sd.InputError(f"{error.format_message().rstrip('.')}; see --help") from None
    return 0


def run(arguments: list[str]) -> int:
    """Run one command line, and return its exit status."""
    timed_out = False

    def show_warning(message: Warning | str, *_: Any) -> None:
        nonlocal timed_out
        timed_out |= str(message).startswith(TIMED_OUT)
        say(f"warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", sd.SearchWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            status = _invoke(arguments)
        sys.stdout.flush()
    except sd.InputError as error:
        say(error)
    except MemoryError:
        say("out of memory; split the input")
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED
    except BrokenPipeError:
        return _CLOSED_PIPE
    except OSError as error:
        say(f"{error.filename or 'standard output'}: {error.strerror or error}")
    else:
        return _TIMED_OUT if timed_out else status
    return _BAD_INPUT


def main() -> NoReturn:
    """Run the command that the process was started with."""
    sys.set_int_max_str_digits(0)  # the reader has a limit of its own
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    logging.disable()  # Dask logs tracebacks for failures that get one line here
    on_compile.append(_announce_compiling)
    status = run(sys.argv[1:])
    if status in (_BAD_INPUT, _CLOSED_PIPE):
        with contextlib.suppress(OSError):  # so that the last flush cannot fail again
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(status)
