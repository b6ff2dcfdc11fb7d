"""Put a luminance table into a study file, and leave the rest as its author wrote it."""

import os
import shutil
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from critfps import InputError
from critfps.common.files import decode_unicode, guarding_inputs, read_bytes, read_text, replacing
from critfps.common.settings_file import parse_toml
from experiment.calibration.curve import LEVELS, Table
from experiment.study.file import study_from_settings
from experiment.study.settings import Display

_LIGHT_KEYS = ("gamma", "peak_cd_m2", "black_cd_m2", "luminance_table")
_LIMIT_BYTES = 1_000_000
_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
_PLACE = "critfps puts the table here"


def display_to_calibrate(path: Path) -> Display:
    """Refuse, before any reading is taken, a file that could not take the table. Its old calibration may be faulty."""
    text = read_text(path, what="study file", limit_bytes=_LIMIT_BYTES)
    if not os.access(path, os.W_OK):
        raise InputError(f"{path} is read-only, so the table could not be written into it. Check its permissions.")
    trial = _with_table(text, [(level, level) for level in LEVELS], "", str(path))
    return study_from_settings(parse_toml(trial, str(path)), str(path)).display


def write_table(path: Path, table: Table, comment: str) -> None:
    """The file is read anew, since it may have been edited meanwhile. It keeps its encoding and its line ends."""
    with guarding_inputs():
        text = read_text(path, what="study file", limit_bytes=_LIMIT_BYTES)
        data = read_bytes(path, what="study file", limit_bytes=_LIMIT_BYTES)
    rewritten = _with_table(text, table, comment, str(path))
    encoding = next(name for name in _ENCODINGS if decode_unicode(data.decode(name, "replace").encode()) == text)
    raw = data.decode(encoding)
    mark, line_end = "\ufeff" * raw.startswith("\ufeff"), "\r\n" if "\r\n" in raw else "\n"
    # This is the one input that is meant to be replaced. A link to it stays a link.
    with guarding_inputs(), replacing(path.resolve()) as scratch:
        scratch.write_bytes((mark + rewritten.replace("\n", line_end)).encode(encoding))
        shutil.copymode(path, scratch)


def _with_table(text: str, table: Table, comment: str, origin: str) -> str:
    wanted = parse_toml(text, origin)
    if not isinstance(display := wanted.get("display", {}), dict):
        raise InputError(f"{origin}: display must be a section. Write [display] on a line, and its keys below.")
    kept = {key: value for key, value in display.items() if key not in _LIGHT_KEYS}
    wanted["display"] = kept | {"luminance_table": [list(pair) for pair in table]}
    study_from_settings(wanted, origin)
    try:
        rewritten = _edited(text, table, comment)
        if parse_toml(rewritten, origin) == wanted:
            return rewritten
    except (TOMLKitError, InputError):
        pass
    raise InputError(
        f"{origin}: the table cannot be added to this layout. Write [display] on a line, and its keys below."
    )


def _edited(text: str, table: Table, comment: str) -> str:
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    display = document.setdefault("display", tomlkit.table())
    old = {key: display[key] for key in _LIGHT_KEYS if key in display}
    display["luminance_table"] = _PLACE  # first, so that dotted keys are never left with no member
    remarks = ["The calibration before this one:"] * bool(old)
    for key, item in old.items():
        remarks += f"{key} = {item.as_string()}{item.trivia.comment_ws}{item.trivia.comment}".split("\n")
        if key != "luminance_table":
            del display[key]
    before, after = tomlkit.dumps(document).split(f'"{_PLACE}"')
    start = before.rfind("\n") + 1
    pairs = [f"[{level}, {luminance_cd_m2:.10g}]" for level, luminance_cd_m2 in table]
    if isinstance(display, InlineTable):
        value = f"[{', '.join(pairs)}]"
    else:  # a comment on the old table has gone with it
        value, after = "[\n" + "".join(f"    {pair},\n" for pair in pairs) + "]", after[after.index("\n") :]
    return before[:start] + "".join(f"# {line}\n" for line in [*remarks, comment]) + before[start:] + value + after
