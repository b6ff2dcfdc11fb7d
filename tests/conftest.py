import contextlib
import functools
import gc
import io
import os
import sys
import warnings
from dataclasses import dataclass

# Test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import typer
from hypothesis import settings
from hypothesis.internal.constants_ast import Constants

from critfps_cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
# Hypothesis also draws from the literals of whatever modules are loaded, and has no setting against that. The examples
# would then change with any edit, and with the tests that the same worker ran before.
pytest.MonkeyPatch().setattr("hypothesis.internal.conjecture.providers._get_local_constants", Constants)


def pytest_collection_finish():
    gc.freeze()  # else every full collection walks through all the libraries and tests


@dataclass
class Outcome:
    status: int
    stdout: str
    stderr: str


@pytest.fixture(scope="session")
def cli():
    """Run the command in this process: cli("predict", "thesis", ...) gives an Outcome."""
    get_command = functools.cache(typer.main.get_command)  # building the parser takes longer than many commands

    def run(*arguments):
        stdout, stderr = io.StringIO(), io.StringIO()
        with (
            pytest.MonkeyPatch.context() as patch,
            warnings.catch_warnings(),
            contextlib.redirect_stdout(stdout),
            contextlib.redirect_stderr(stderr),
            pytest.raises(SystemExit) as stop,
        ):
            patch.setattr(typer.main, "get_command", get_command)
            patch.setattr(sys, "argv", ["critfps", *map(str, arguments)])
            main()
        return Outcome(stop.value.code or 0, stdout.getvalue(), stderr.getvalue())

    return run


@pytest.fixture(scope="session")
def clips(tmp_path_factory):
    """A folder of clips that no test changes."""
    from tests.experiment.clips.made import pan, write_clip

    folder = tmp_path_factory.mktemp("clips")
    write_clip(folder / "speeding.mp4", pan(speeds_deg_s=(3, 70)))
    write_clip(folder / "steady.mp4", pan(seed=1))
    write_clip(folder / "ntsc.mp4", pan(120, seed=2), 120_000 / 1001)
    return folder
