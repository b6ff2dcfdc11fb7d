"""Hidden folders for files that are being made, and what becomes of one whose program was killed.

A scratch folder lies beside the files that it is to replace, so that a rename is enough to move them. It holds:

    lock    which its program holds, and the system frees if that program dies
    new/    the files that are being made. It is renamed to ready/ once all earlier files are in old/.
    old/    the earlier files, during a swap
"""

import contextlib
import os
import shutil
import sys
import time
from pathlib import Path
from typing import IO, Self

PREFIX = ".critfps-"
_CREATION_S = 60  # a younger folder without old/ may belong to a program that is about to lock it


class Scratch:
    """Entering it also clears away the scratch folders that killed programs have left in `parent`."""

    def __init__(self, parent: Path) -> None:
        self._folder = parent / f"{PREFIX}{os.urandom(4).hex()}"
        self.new, self.ready, self.old = (self._folder / name for name in ("new", "ready", "old"))
        self.must_stay = False

    def __enter__(self) -> Self:
        _clear_abandoned(self._folder.parent)
        with contextlib.ExitStack() as stack:
            self._folder.mkdir()
            stack.callback(self._delete)
            lock = stack.enter_context((self._folder / "lock").open("wb", buffering=0))
            with contextlib.suppress(OSError):  # where a drive has no locks, nobody can take this one either
                _lock(lock)
            lock.write(b"\n")  # so that a full disk shows now
            self.old.mkdir()
            self.new.mkdir()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._stack.close()

    def _delete(self) -> None:
        if not self.must_stay:
            shutil.rmtree(self._folder, ignore_errors=True)  # the next program clears what is left


def _lock(file: IO[bytes]) -> None:
    """Raises OSError if it is locked already. The model must work without filelock, which does the same."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(PREFIX + "[0-9a-f]" * 8):
        with contextlib.suppress(OSError):  # it is in use, or it is another user's
            is_established = (folder / "old").exists() or time.time() - folder.stat().st_mtime > _CREATION_S
            if is_established and not folder.is_symlink():
                with (folder / "lock").open("wb") as lock:
                    _lock(lock)
                    _settle_swap(folder)
                shutil.rmtree(folder)


def _settle_swap(folder: Path) -> None:
    """Finish a swap that had begun to put new files in place, and undo any other."""
    for file in list((folder / ("old" if (folder / "new").exists() else "ready")).glob("*")):
        if not os.path.lexists(target := folder.parent / file.name):
            file.rename(target)
