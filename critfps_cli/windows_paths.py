"""Expand paths as a Unix shell would, since Windows's shells do not.

Typer's own expansion treats every argument as a pattern, so that `--out take[1].mp4` would overwrite take1.mp4.
"""

import functools
import glob
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

_OUTPUTS = ("out", "log", "plot", "c_header")


def expanding_paths(command: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(command)
    def with_expanded_paths(**arguments: Any) -> Any:
        for name, value in arguments.items() if sys.platform == "win32" else ():
            if isinstance(value, list) and all(isinstance(each, Path) for each in value):
                arguments[name] = [Path(match) for each in value for match in _matches(str(each))]
            elif isinstance(value, Path) or (name == "model" and value):
                # Several matches stay a pattern, which may stand for a series of images.
                matches = [] if name in _OUTPUTS else _matches(str(value))
                arguments[name] = type(value)(matches[0] if len(matches) == 1 else _with_start_expanded(str(value)))
        return command(**arguments)

    return with_expanded_paths


def _with_start_expanded(path: str) -> str:
    """As in ~/clips or %TEMP%/clips."""
    return os.path.expandvars(os.path.expanduser(path)) if path.startswith(("~", "%", "$")) else path  # noqa: PTH111


def _matches(path: str) -> list[str]:
    """Only * and ? are wildcards, because no name on Windows can hold them."""
    path = _with_start_expanded(path)
    return sorted(glob.glob(path.replace("[", "[[]"), recursive=True)) or [path]  # noqa: PTH207
