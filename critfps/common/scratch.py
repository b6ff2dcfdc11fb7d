"""Hidden folders for files that are being made, and what becomes of one whose program was killed.

A scratch folder lies beside the files that it is to replace, so that a rename is enough to move them. It holds:

    lock    which its program holds, and the system frees if that program dies
    new/    the files that are being made
    old/    the earlier files, during a swap
    swap    the list of all scratch folders in that swap. The first of them renames its list to `committed`
            once all earlier files are in old/. From then on the swap is to be finished, and until then undone.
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
        if self is members[0]:
            self._followers = [each.folder for each in members[1:]]
        self.swap_list.write_bytes(b"\0".join(bytes(each.folder.resolve()) for each in members))

    def _delete(self) -> None:
        """The next program clears what is left. For that, the first folder of a swap must be the last to go."""
        if not (self.must_stay or any(map(Path.exists, self._followers))):
            shutil.rmtree(self.folder, ignore_errors=True)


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


def _is_scratch(folder: Path) -> bool:
    return bool(_NAME.fullmatch(folder.name)) and folder.is_dir() and not folder.is_symlink()


def _clear(folder: Path) -> None:
    swap_list = next((path for name in ("swap", "committed") if (path := folder / name).exists()), None)
    members = [Path(os.fsdecode(each)) for each in swap_list.read_bytes().split(b"\0")] if swap_list else []
    members = list(filter(_is_scratch, members)) if folder in members else [folder]
    with contextlib.ExitStack() as locks:
        for member in members:
            _lock(locks.enter_context((member / "lock").open("wb")))
        wanted = "new" if (members[0] / "committed").exists() else "old"
        for member in members if swap_list else ():
            for file in list((member / wanted).glob("*")):
                if not os.path.lexists(target := member.parent / file.name):
                    file.rename(target)
    for member in reversed(members):
        shutil.rmtree(member)
