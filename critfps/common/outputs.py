"""The one way to write results: check the targets before the work, make every file aside, and then swap.

    with writing(table, plot) as outputs:
        outputs.write_text(table, work())
        outputs.save_figure(plot, figure)

After any failure the earlier files are whole, and the error names the user's file.
"""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from critfps.common.files import PATIENCE_S, patiently, require_replaceable
from critfps.common.scratch import Scratch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Outputs:
    """Files that change together or not at all."""

    def __init__(self, stack: contextlib.ExitStack, option: str, patience_s: float) -> None:
        self._stack, self._option, self._patience_s = stack, option, patience_s
        self._scratches: dict[Path, Scratch] = {}
        self._written: dict[Path, Path] = {}
        """Where each target's new file is."""
        self._removed: list[Path] = []

    def check(self, target: Path) -> Scratch:
        """Refuse a target that is an input, that another program holds, or whose folder cannot be written.

        To learn the last, it makes the folder and a scratch folder in it. That also settles any swap that was killed.
        """
        require_replaceable(target, option=self._option)
        with blaming(target):
            if target.parent not in self._scratches:
                for folder in reversed(list(takewhile(lambda each: not each.exists(), target.parents))):
                    folder.mkdir(exist_ok=True)
                    self._stack.callback(_remove_if_empty, folder)
                self._scratches[target.parent] = self._stack.enter_context(Scratch(target.parent))
            if target.exists():
                if sys.platform == "win32" and not os.access(target, os.W_OK):
                    raise PermissionError(errno.EACCES, "The file is read-only")
                self._move(target, target)  # Windows refuses even this while the file is open anywhere
        return self._scratches[target.parent]

    def aside(self, target: Path) -> Path:
        """Where to make the file that is to become `target`. It has the same name."""
        return self._written.setdefault(target, self.check(target).new / target.name)

    def write_bytes(self, target: Path, data: bytes) -> None:
        with blaming(target):
            self.aside(target).write_bytes(data)

    def write_text(self, target: Path, text: str) -> None:
        """As UTF-8, with line ends as given."""
        self.write_bytes(target, text.encode(errors="replace"))

    def save_figure(self, target: Path, figure: "Figure") -> None:
        """In the format that the name's suffix says."""
        with blaming(target), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a title may quote a file's name, in any script
            figure.savefig(self.aside(target))

    def remove(self, target: Path) -> None:
        """Delete an earlier file in the swap, if it exists."""
        if os.path.lexists(target):
            self.check(target)
            self._removed.append(target)

    def _move(self, source: Path, destination: Path) -> None:
        patiently(partial(source.replace, destination), self._patience_s)

    def _swap(self) -> None:
        for target, made in self._written.items():
            with blaming(target):
                patiently(partial(_flush, made), self._patience_s)
        if len(self._written) == 1 and not self._removed:  # one rename replaces it, with no moment in between
            [(target, made)] = self._written.items()
            with blaming(target):
                self._move(made, target)
        elif self._written or self._removed:
            self._swap_several()

    def _swap_several(self) -> None:
        """All earlier files leave before a new one comes, so the two are never seen mixed."""
        done: list[tuple[Path, Path]] = []

        def move(source: Path, destination: Path, *, blamed: Path) -> None:
            done.append((source, destination))  # first, since Ctrl-C may come just after the move
            with blaming(blamed):
                self._move(source, destination)

        leader, *_ = scratches = list(self._scratches.values())
        for folder, scratch in self._scratches.items():
            with blaming(folder):
                scratch.join_swap(scratches)
        try:
            for target in filter(os.path.lexists, (*self._removed, *self._written)):
                move(target, self._scratches[target.parent].old / target.name, blamed=target)
            move(leader.swap_list, leader.committed_list, blamed=leader.folder.parent)
            for target, made in self._written.items():
                move(made, target, blamed=target)
        except BaseException as error:
            try:
                for source, destination in reversed(done):
                    if not os.path.lexists(source):
                        self._move(destination, source)
            except BaseException:
                for scratch in scratches:
                    scratch.must_stay = True
                error.add_note(self._whereabouts(is_committed=leader.committed_list.exists()))
            raise

    def _whereabouts(self, *, is_committed: bool) -> str:
        """After a swap that could be neither finished nor undone."""
        lines = ["The earlier files could not all be put back. Nothing is lost: run the command again to mend this."]
        for target in dict.fromkeys((*self._removed, *self._written)):
            state = "missing" if not target.exists() else "the new file" if is_committed else "the earlier file"
            earlier = self._scratches[target.parent].old / target.name
            lines.append(f"{target} is {state}." + f" The earlier one is {earlier}." * earlier.exists())
        return "\n".join(lines)

    def _name_target(self, error: OSError) -> None:
        """A library that fails to write a file names the one aside, or none."""
        targets = [target for target, made in self._written.items() if str(error.filename).endswith(str(made))]
        if error.filename is None and error.errno in _NO_ROOM:
            targets = list(self._written)
        if targets:
            raise OSError(error.errno, error.strerror, " or ".join(map(str, targets))) from error


@contextlib.contextmanager
def writing(*targets: Path, option: str = "--out", patience_s: float = PATIENCE_S) -> Iterator[Outputs]:
    """Check `targets` now, and swap at the end of the block. Targets that are known only later are checked then.

    `option` is what the user must change to write elsewhere.
    """
    with contextlib.ExitStack() as stack:
        outputs = Outputs(stack, option, patience_s)
        for target in targets:
            outputs.check(target)
        try:
            yield outputs
        except OSError as error:
            outputs._name_target(error)
            raise
        outputs._swap()


def write_text(path: Path, text: str) -> None:
    """Write one file, whole or not at all."""
    with writing() as outputs:
        outputs.write_text(path, text)


@contextlib.contextmanager
def blaming(target: Path) -> Iterator[None]:
    """An OSError in the block gets this name, in place of a scratch file's or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error


def _flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()
