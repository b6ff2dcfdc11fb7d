"""Make a program's nth write, rename or delete fail, through Python's audit events and the system's own limits."""

import contextlib
import errno
import os
import sys

_CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.truncate", "os.chmod", "os.utime")
_WRITES = os.O_WRONLY | os.O_RDWR
KINDS = ["once", "from then on", *["disk full"] * (sys.platform != "win32")]
_active = []


class Fault:
    """`operations` counts them. With no `at`, none fails."""

    def __init__(self, at=None, kind="once"):
        self.at, self.kind, self.operations = at, kind, 0

    def meet(self, name=None):
        self.operations += 1
        if self.at is None or self.operations <= self.at:
            return
        if self.kind == "disk full":  # this stops FFmpeg too, and part way through a file
            _limit_file_size(40)
        elif self.kind == "from then on" or self.operations == self.at + 1:
            raise OSError(errno.EIO, "Input/output error", name)


def _limit_file_size(size_bytes):
    import resource

    hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes or hard, hard))


def _audit(event, arguments):
    if _active and (event in _CHANGES or (event == "open" and arguments[2] & _WRITES)):
        is_named = not isinstance(arguments[0], int)
        if not (is_named and "__pycache__" in str(arguments[0])):
            _active[0].meet(os.fspath(arguments[0]) if is_named else None)


sys.addaudithook(_audit)


@contextlib.contextmanager
def failing(at=None, kind="once"):
    fault, real_fsync = Fault(at, kind), os.fsync
    os.fsync = lambda _descriptor: fault.meet()
    _active.append(fault)
    try:
        yield fault
    finally:
        _active.clear()
        os.fsync = real_fsync
        if kind == "disk full":
            _limit_file_size(None)
