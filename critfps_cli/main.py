"""The `critfps` command, and the one place where errors become messages and exit statuses."""

import errno
import io
import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import critfps
from critfps.common.files import guarding_inputs
from critfps_cli.analyze import analyze
from critfps_cli.calibrate import calibrate
from critfps_cli.check_display import check_display
from critfps_cli.console import note, show, warn
from critfps_cli.demo import demo
from critfps_cli.init import init
from critfps_cli.link import link
from critfps_cli.measure_delay import measure_delay
from critfps_cli.plan import plan
from critfps_cli.predict import predict
from critfps_cli.render import render
from critfps_cli.run import run
from critfps_cli.simulate import simulate
from critfps_cli.skip import skip
from critfps_cli.status import status
from critfps_cli.windows_paths import expanding_paths

BAD_INPUT = 2
_UNHEARD = 1  # Typer's status when the reader of standard output has gone

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_STUDY_COMMANDS = (demo, init, render, calibrate, check_display, run, status, simulate, plan, analyze)
for _command in (*_STUDY_COMMANDS, predict, skip, link, measure_delay):
    app.command()(expanding_paths(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        show(f"critfps {critfps.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the lowest frame rate at which motion looks smooth, and put that number to work."""


def main() -> None:
    # A lab's own analysis.py or stimuli/ on PYTHONPATH must not stand in for ours.
    home = str(Path(__file__).resolve().parents[1])
    if home in sys.path:
        sys.path.insert(0, sys.path.pop(sys.path.index(home)))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page cannot print every ID
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_args, **_kwargs: warn(str(message))
    try:
        run_command()
    except critfps.InputError as refusal:
        note(f"Error: {refusal}")
        sys.exit(BAD_INPUT)


def run_command(arguments: list[str] | None = None, **settings: bool) -> object:
    """Without `arguments`, those of the command line are used. Raises InputError for all that a user can fix."""
    try:
        with guarding_inputs():
            return app(arguments, prog_name="critfps", windows_expand_args=False, **settings)
    except ModuleNotFoundError as error:
        raise critfps.InputError(
            f"this command needs the package {error.name}. Install critfps with all its dependencies."
        ) from None
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":
            _exit_if_unheard()
        place = f"{error.filename}: " if error.filename else ""
        remarks = "".join(f"\n{each}" for each in getattr(error, "__notes__", ()))
        raise critfps.InputError(
            f"{place}{error.strerror or error}. Check the path, its permissions and the free space, "
            f"and close any program that holds the file open.{remarks}"
        ) from None


def _exit_if_unheard() -> None:
    """Windows may call a closed pipe an invalid argument. If that was the fault, flushing fails again."""
    try:
        sys.stdout.flush()
    except OSError:
        sys.stdout = io.StringIO()  # else Python fails to flush it on exit
        sys.exit(_UNHEARD)
