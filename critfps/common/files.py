"""Read text in any Unicode encoding, wait for a file that is held, and refuse to overwrite an input."""

import codecs
import contextlib
import errno
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from critfps.common.errors import InputError

_ResultT = TypeVar("_ResultT")

PATIENCE_S = 3.0  # longer than a virus scanner holds a file, and shorter than Windows lets a window be silent
_RETRY_S = 0.05
_HELD = (errno.EACCES, errno.EBUSY)  # on Windows, and on a share that Windows serves
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_ENCODINGS_BY_BOM = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each open `guarding_inputs`: by its device and inode, each input's path (or descriptor) and role.
_inputs: list[dict[tuple[int, int], tuple[Path | int, str]]] = []


def patiently(action: Callable[[], _ResultT], patience_s: float = PATIENCE_S) -> _ResultT:
    """Backup programs, virus scanners and sync clients hold a file for moments, so the action is tried again."""
    for _ in range(round(patience_s / _RETRY_S)):
        try:
            return action()
        except OSError as error:
            if error.errno not in _HELD:
                raise
        time.sleep(_RETRY_S)
    return action()


@contextlib.contextmanager
def guarding_inputs() -> Iterator[None]:
    """A file that is read in this block cannot be replaced in it. A nested block keeps its own list of inputs."""
    _inputs.append({})
    try:
        yield
    finally:
        _inputs.pop()


def unguarded() -> contextlib.AbstractContextManager[None]:
    """A file that is read in this block does not count as an input, and so may be replaced afterwards."""
    return guarding_inputs()


def _identity(file: Path | int) -> tuple[int, int] | None:
    """The file's device and inode, which are the same under any name or link. None if it does not exist."""
    try:
        status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or hash(Path(str(file)).resolve())  # some network drives have no inodes


def mark_as_input(file: Path | int, *, what: str) -> None:
    """Protect a file that a library opens from being overwritten. `read_bytes` does this by itself."""
    if _inputs and (identity := _identity(file)):
        _inputs[-1][identity] = file, what


def _require_possible(file: Path | int) -> None:
    if "\0" in str(file):
        raise InputError(f"{str(file)!r} cannot be a path, because it holds a NUL character. Correct it.")


def require_replaceable(*files: Path | int, option: str = "--out") -> None:
    """Refuse to write over a folder, a device or an input."""
    for file in files:
        _require_possible(file)
        # A path such as new/../input leads nowhere yet, but will once its folder has been made.
        target = file if isinstance(file, int) else Path(os.path.realpath(file))
        if isinstance(target, Path) and target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "a device or a pipe"
            raise InputError(f"{file} is {kind}, but a file has to be written there. Give {option} another name.")
        # A deleted input's inode may have gone to a new file.
        identity = _identity(target)
        if identity and _inputs and (found := _inputs[-1].get(identity)) and _identity(found[0]) == identity:
            name = found[0] if isinstance(file, int) else file
            raise InputError(
                f"{name} is an input (the {found[1]}), and the results would overwrite it. Give {option} another name."
            )


def read_bytes(path: Path, *, what: str, limit_bytes: int) -> bytes:
    """Return a file's content. `what` names its role in errors, as in "study file"."""
    _require_possible(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of the {what} itself.")
    mark_as_input(path, what=what)
    try:
        with patiently(lambda: path.open("rb")) as file:
            size_bytes = os.fstat(file.fileno()).st_size
            # Asking for the whole limit would have Windows commit that much memory. A pipe states no size.
            data = b"" if size_bytes > limit_bytes else file.read(size_bytes + 1)
            data += file.read(limit_bytes + 1 - len(data)) if len(data) > size_bytes else b""
    except FileNotFoundError:
        raise InputError(f"{path}: no such {what}. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot read the {what} ({error.strerror}). Check its permissions, and close any program "
            "that holds it."
        ) from None
    if max(size_bytes, len(data)) > limit_bytes:
        raise InputError(
            f"{path} is larger than {limit_bytes / 1e6:g} MB, the limit for a {what}. Check that it is the right file."
        )
    return data


def decode_unicode(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, with line ends as LF. Raises UnicodeDecodeError for a code page."""
    encoding = next((name for mark, name in _ENCODINGS_BY_BOM if data.startswith(mark)), "utf-8")
    start = data[:200]
    if encoding == "utf-8" and start.count(0) > len(start) // 4:  # UTF-16 without a mark
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return data.decode(encoding).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, *, what: str, limit_bytes: int) -> str:
    """Return a Unicode text file's content, however it was saved."""
    data = read_bytes(path, what=what, limit_bytes=limit_bytes)
    try:
        return decode_unicode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not Unicode text. Save the {what} as UTF-8.") from None
