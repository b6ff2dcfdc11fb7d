"""Read text in any Unicode encoding, write files atomically, and refuse to overwrite an input."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from critfps.common.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_ENCODINGS_BY_BOM = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# For each open `guarding_inputs`: by its device and inode, each input's path (or descriptor) and role.
_inputs: list[dict[tuple[int, int], tuple[Path | int, str]]] = []


@contextlib.contextmanager
def guarding_inputs() -> Iterator[None]:
    """A file that is read in this block cannot be replaced in it. A nested block keeps its own list of inputs."""
    _inputs.append({})
    try:
        yield
    finally:
        _inputs.pop()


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


def require_replaceable(*files: Path | int, option: str = "--out") -> None:
    """Refuse to write over a folder or an input. `replacing` does this too, so call it only to refuse earlier."""
    for file in files:
        # A path such as new/../input leads nowhere yet, but will once its folder has been made.
        target = file if isinstance(file, int) else Path(os.path.realpath(file))
        if isinstance(target, Path) and target.is_dir():
            raise InputError(f"{file} is a folder, but a file has to be written there. Give {option} another name.")
        # A deleted input's inode may have gone to a new file.
        identity = _identity(target)
        if identity and _inputs and (found := _inputs[-1].get(identity)) and _identity(found[0]) == identity:
            name = found[0] if isinstance(file, int) else file
            raise InputError(
                f"{name} is an input (the {found[1]}), and the results would overwrite it. Give {option} another name."
            )


def read_bytes(path: Path, *, what: str, limit_bytes: int) -> bytes:
    """Return a file's content. `what` names its role in errors, as in "study file"."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of the {what} itself.")
    mark_as_input(path, what=what)
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit_bytes
            data = b"" if too_large else file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such {what}. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what} ({error.strerror}). Check its permissions.") from None
    if too_large or len(data) > limit_bytes:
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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    require_replaceable(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.partial{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically, with line ends as given."""
    with replacing(path) as scratch:
        scratch.write_bytes(text.encode())
