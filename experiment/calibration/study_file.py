"""Write a luminance table into a study file, keeping the file's other text, encoding and line ends."""

import os
import shutil
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from critfps import InputError
from critfps.common.files import decode_unicode, read_bytes, read_text, unguarded
from critfps.common.outputs import Outputs
from critfps.common.settings_file import parse_toml
from experiment.calibration.readings import LEVELS, LuminanceTable
from experiment.study.file import study_from_settings
from experiment.study.settings import Display

_LUMINANCE_KEYS = ("gamma", "peak_cd_m2", "black_cd_m2", "luminance_table")
_LIMIT_BYTES = 1_000_000
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_PLACEHOLDER = "critfps puts the table here"


def display_to_calibrate(path: Path) -> Display:
    """The study's display. A dry run of the edit refuses, before any reading, a file that cannot take the table.

    The old calibration is not validated, because it is about to be replaced.
    """
    text = read_text(path, what="study file", limit_bytes=_LIMIT_BYTES)
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only, so the table could not be written into it. Check its permissions.")
    rewritten = _with_table(text, [(level, level) for level in LEVELS], "", str(path))
    return study_from_settings(parse_toml(rewritten, str(path)), str(path)).display


def write_luminance_table(outputs: Outputs, path: Path, table: LuminanceTable, comment: str) -> None:
    """The file is read anew, since it may have been edited meanwhile."""
    with unguarded():
        text = read_text(path, what="study file", limit_bytes=_LIMIT_BYTES)
        data = read_bytes(path, what="study file", limit_bytes=_LIMIT_BYTES)
    rewritten = _with_table(text, table, comment, str(path))
    encoding = next(name for name in _ENCODINGS if decode_unicode(data.decode(name, "replace").encode()) == text)
    raw = data.decode(encoding)
    bom, line_end = "\ufeff" * raw.startswith("\ufeff"), "\r\n" if "\r\n" in raw else "\n"
    # This is the one input that is meant to be replaced. A link to it stays a link.
    with unguarded():
        outputs.write_bytes(path.resolve(), (bom + rewritten.replace("\n", line_end)).encode(encoding))
        shutil.copymode(path, outputs.aside(path.resolve()))


def _with_table(text: str, table: LuminanceTable, comment: str, origin: str) -> str:
    """The edited text, after a check that it parses to the old settings with only the luminance replaced."""
    expected = parse_toml(text, origin)
    if not isinstance(display := expected.get("display", {}), dict):
        raise InputError(f"{origin}: display must be a section. Write [display] on a line, and its keys below.")
    kept = {key: value for key, value in display.items() if key not in _LUMINANCE_KEYS}
    expected["display"] = kept | {"luminance_table": [list(pair) for pair in table]}
    study_from_settings(expected, origin)
    try:
        rewritten = _edited_text(text, table, comment)
        if parse_toml(rewritten, origin) == expected:
            return rewritten
    except (TOMLKitError, InputError):
        pass
    raise InputError(
        f"{origin}: the table cannot be added to this layout. Write [display] on a line, and its keys below."
    )


def _edited_text(text: str, table: LuminanceTable, comment: str) -> str:
    """The old calibration becomes a comment above the table."""
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    display = document.setdefault("display", tomlkit.table())
    old = {key: display[key] for key in _LUMINANCE_KEYS if key in display}
    display["luminance_table"] = _PLACEHOLDER  # first, so that dotted keys are never left with no member
    comments = ["The calibration before this one:"] * bool(old)
    for key, item in old.items():
        comments += f"{key} = {item.as_string()}{item.trivia.comment_ws}{item.trivia.comment}".split("\n")
        if key != "luminance_table":
            del display[key]
    before, after = tomlkit.dumps(document).split(f'"{_PLACEHOLDER}"')
    start = before.rfind("\n") + 1
    pairs = [f"[{level}, {luminance_cd_m2:.10g}]" for level, luminance_cd_m2 in table]
    if isinstance(display, InlineTable):
        value = f"[{', '.join(pairs)}]"
    else:  # the old table's trailing comment is already among `comments`
        value, after = "[\n" + "".join(f"    {pair},\n" for pair in pairs) + "]", after[after.index("\n") :]
    return before[:start] + "".join(f"# {line}\n" for line in [*comments, comment]) + before[start:] + value + after
