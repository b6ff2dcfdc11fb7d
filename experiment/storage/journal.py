"""An append-only file of JSON lines, each numbered and checksummed, so that loss and damage both show."""

import codecs
import contextlib
import errno
import json
import os
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from critfps import InputError
from critfps.common.files import patiently, read_bytes, unguarded
from critfps.common.outputs import blaming, writing

Entry = dict[str, Any]

_LIMIT_BYTES = 500_000_000
_UNSUPPORTED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, errno.ENOTTY, errno.ENOSYS)  # as on a network share
_CHECKSUM = re.compile(rb',"crc32":"([0-9a-f]{8})"\}')
_CHECKSUM_LENGTH = len(b',"crc32":"00000000"}')


@dataclass(frozen=True)
class Contents:
    entries: list[Entry]
    intact: bytes
    torn_tail: bytes
    """What an interrupted write left after the last complete entry."""


def encode(entry: Entry, line_number: int) -> bytes:
    body = json.dumps({"line": line_number, **entry}, separators=(",", ":"), allow_nan=False).encode()[:-1]
    return b'%s,"crc32":"%08x"}\n' % (body, zlib.crc32(body))


def decode(line: bytes) -> Entry | None:
    """The entry on a line, or None if its checksum fails."""
    line = line.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n\0")
    checksum = _CHECKSUM.fullmatch(line[-_CHECKSUM_LENGTH:])
    body = line[:-_CHECKSUM_LENGTH]
    if checksum is None or int(checksum[1], 16) != zlib.crc32(body):
        return None
    entry: Entry = json.loads(body + b"}")
    return entry


def read(path: Path) -> Contents:
    data = read_bytes(path, what="session record", limit_bytes=_LIMIT_BYTES)
    entries: list[Entry] = []
    position = 0
    for line_number, line in enumerate(data.splitlines(keepends=True), start=1):
        entry = decode(line)
        if entry is None and line.strip():
            if position + len(line) == len(data) and _looks_torn(line):
                break
            raise _damage(path, line_number, "it does not match its checksum")
        if entry is not None:
            if entry.pop("line", None) != len(entries) + 1:
                raise _damage(path, line_number, "a line before it is missing, doubled or out of order")
            entries.append(entry)
        position += len(line)
    return Contents(entries, data[:position], data[position:])


def trial_entries(path: Path) -> list[Entry]:
    """The intact trials of a record, however damaged it is."""
    with unguarded():
        entries = map(decode, read_bytes(path, what="session record", limit_bytes=_LIMIT_BYTES).splitlines())
    return [entry for entry in entries if entry and entry.get("type") == "trial"]


def _looks_torn(last_line: bytes) -> bool:
    """A write cut short lacks its end. A power cut may instead leave zeros where its start should be."""
    complete_entry_inside = _CHECKSUM.search(last_line.rstrip(b"\0\r\n")[:-1])
    return not complete_entry_inside and (not last_line.endswith(b"\n") or b"\0" in last_line)


def _damage(path: Path, line_number: int, fault: str) -> InputError:
    return InputError(
        f"{path}, line {line_number} is damaged: {fault}. Nothing was changed. Restore the file from a backup, "
        "or move it out of the folder: the session's CSV file can still be analysed."
    )


class Journal:
    """Opens a journal to add to it, first setting any torn tail aside. The caller holds the lock."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        patiently(path.touch)
        contents = read(path)
        if contents.torn_tail:
            set_aside(path.with_suffix(".torn"), contents.torn_tail)
        self._path = path
        self._entries = len(contents.entries)
        self._intact = bytearray(contents.intact)
        self._max_bytes = len(contents.intact) + len(contents.torn_tail)  # with what a failed write may have left
        for folder in path.absolute().parents[:3]:  # the dataset's folders may be new as well
            _sync_folder(folder)

    @property
    def is_empty(self) -> bool:
        return self._entries == 0

    def append(self, entry: Entry) -> None:
        """The entry is on disk when this returns. After an OSError it may be called again."""
        patiently(partial(self._write, encode(entry, self._entries + 1)))

    def _write(self, line: bytes) -> None:
        if self._intact and not self._intact.endswith(b"\n"):
            line = b"\n" + line
        with self._path.open("r+b") as file:
            if not len(self._intact) <= os.fstat(file.fileno()).st_size <= self._max_bytes:
                kept = set_aside(self._path.with_name(f"{self._path.name}.bak"), bytes(self._intact + line))
                raise OSError(errno.EIO, f"Another program has changed the record. The whole one is {kept.name}")
            file.truncate(len(self._intact))  # drops only what a failed write left behind
            self._max_bytes = len(self._intact) + len(line)
            file.seek(len(self._intact))
            file.write(line)
            file.flush()
            _flush_to_disk(file.fileno())
        self._entries += 1
        self._intact += line


def set_aside(path: Path, data: bytes) -> Path:
    """Keep bytes under `path`'s name and the first free number, unless they are kept there already."""
    names: Iterator[Path] = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    free = next(name for name in names if not name.exists() or name.read_bytes() == data)
    if not free.exists():
        with writing() as outputs:
            outputs.write_bytes(free, data)
        with blaming(free), patiently(lambda: free.open("r+b")) as file:  # before the original is cut or replaced
            _flush_to_disk(file.fileno())
        _sync_folder(free.parent)
    return free


def _flush_to_disk(descriptor: int) -> None:
    """On macOS, fsync leaves the data in the drive's own cache, where a power cut loses them."""
    if sys.platform != "win32":
        import fcntl

        if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
            try:
                fcntl.fcntl(descriptor, full_sync)
                return
            except OSError as error:
                if error.errno not in _UNSUPPORTED:
                    raise
    os.fsync(descriptor)


def _sync_folder(folder: Path) -> None:
    """Make a new file's name survive a power cut. Windows cannot open a folder, and does not need to."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _flush_to_disk(descriptor)
        finally:
            os.close(descriptor)
