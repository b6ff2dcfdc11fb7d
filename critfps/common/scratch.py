"""Scratch folders for files that are being made, and what becomes of one whose program was killed.

A scratch folder lies beside the files that it is to replace, so that a rename is enough to move them. It holds:

    lock    which its program holds, and the system frees if that program dies
    new/    the files that are being made
    old/    the earlier files, during a swap
    swap    the list of all scratch folders in that swap

The first folder of a swap is its *leader*. It renames its list to `committed` once all earlier files are in old/. After
a kill, a swap that is committed is finished, and any other is undone.
"""

import contextlib
import os
import re
import shutil
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Self

PREFIX = ".critfps-"
_NAME = re.compile(re.escape(PREFIX) + "[0-9a-f]{8}")
_CREATION_S = 60  # a younger folder without old/ may belong to a program that is about to lock it


class Scratch:
    """Entering it also clears away the scratch folders that killed programs have left in `parent`."""

    def __init__(self, parent: Path) -> None:
        self.folder = parent / f"{PREFIX}{os.urandom(4).hex()}"
        self.new, self.old = self.folder / "new", self.folder / "old"
        self.swap_list, self.committed_list = self.folder / "swap", self.folder / "committed"
        self.must_stay = False
        self._followers: list[Path] = []

    def __enter__(self) -> Self:
        clear_abandoned(self.folder.parent)
        with contextlib.ExitStack() as stack:
            self.folder.mkdir()
            stack.callback(self._delete)
            lock = stack.enter_context((self.folder / "lock").open("wb", buffering=0))
            with contextlib.suppress(OSError):  # where a drive has no locks, nobody can take this one either
                _lock(lock)
            lock.write(b"\n")  # so that a full disk shows now
            self.old.mkdir()
            self.new.mkdir()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._stack.close()

    def join_swap(self, members: Sequence["Scratch"]) -> None:
        """`members` begins with the leader."""
        if self is members[0]:
            self._followers = [each.folder for each in members[1:]]
        self.swap_list.write_bytes(b"\0".join(os.fsencode(_relative(each.folder, self.folder)) for each in members))

    def _delete(self) -> None:
        """The next program clears what is left. For that, a swap's leader must be the last to go."""
        if not (self.must_stay or any(map(Path.exists, self._followers))):
            shutil.rmtree(self.folder, ignore_errors=True)


def _relative(path: Path, start: Path) -> str:
    """So that a swap's list still holds after the results have been moved."""
    try:
        return os.path.relpath(path.resolve(), start.resolve())
    except ValueError:  # on another drive
        return str(path.resolve())


def _lock(file: IO[bytes]) -> None:
    """Raises OSError if it is locked already. filelock does the same, but the model must work without it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def clear_abandoned(parent: Path) -> None:
    """Call it before deciding anything by the files in `parent`, since it may finish or undo a swap there."""
    for folder in filter(_is_scratch, parent.glob(f"{PREFIX}*")):
        with contextlib.suppress(OSError):  # it is in use, or it is another user's
            if (folder / "old").exists() or time.time() - folder.stat().st_mtime > _CREATION_S:
                _clear(folder.resolve())


def is_in_swap(folder: Path) -> bool:
    """Whether this is a scratch folder that may hold the only copy of a file."""
    return _is_scratch(folder) and _swap_list_in(folder) is not None


def _is_scratch(folder: Path) -> bool:
    """With a link in it, clearing it could change files elsewhere."""
    parts = (folder, *(folder / name for name in ("lock", "new", "old")))
    return bool(_NAME.fullmatch(folder.name)) and folder.is_dir() and not any(map(Path.is_symlink, parts))


def _swap_list_in(folder: Path) -> Path | None:
    return next((path for name in ("swap", "committed") if (path := folder / name).exists()), None)


def _clear(folder: Path) -> None:
    swap_list = _swap_list_in(folder)
    names = swap_list.read_bytes().split(b"\0") if swap_list else []
    listed = (Path(os.path.normpath(folder / os.fsdecode(name))) for name in names)
    members = list(dict.fromkeys([*filter(_is_scratch, listed), folder]))
    with contextlib.ExitStack() as locks:
        for member in members:
            _lock(locks.enter_context((member / "lock").open("wb")))
        if swap_list:
            is_committed = (members[0] / "committed").exists()
            for member in members:
                _fill_gaps(member.parent, member / ("new" if is_committed else "old"))
    for member in reversed(members):
        shutil.rmtree(member)


def _fill_gaps(folder: Path, source: Path) -> None:
    for file in list(source.glob("*")):
        if not os.path.lexists(folder / file.name):
            file.rename(folder / file.name)
