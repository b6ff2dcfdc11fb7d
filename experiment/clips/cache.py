"""Keep what is slow to get from a clip: its measurements and its decoded frames. Any of it may be deleted."""

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import av

import critfps
from critfps import InputError
from critfps.common.outputs import blaming, write_text, writing
from critfps.common.progress import Progress
from critfps.common.scratch import clear_abandoned
from experiment.clips.footage import Footage
from stimuli.clip import PreparedClip

CACHE_VARIABLE = "CRITFPS_CACHE"
_CACHE_FORMAT_VERSION = 1
_SPARE_BYTES = 200_000_000  # the sessions' records may need the same disk

Job = tuple[object, Callable[[], object]]
"""All that decides a result besides the footage, and how to compute it. Both are JSON values."""


@dataclass(frozen=True)
class ClipCache:
    """A file's name begins with its clip's hash, and ends in a hash of all else that decides its content."""

    folder: Path

    @classmethod
    def of_study(cls, study_path: Path) -> "ClipCache":
        return cls(Path(os.environ.get(CACHE_VARIABLE) or study_path.parent / "critfps_cache"))

    def remembered(self, footage: Footage, jobs: Sequence[Job], progress: Progress, stage: str) -> list[Any]:
        """Each job's result. Only what is not known yet is computed. A cache that cannot be used only costs time."""
        results, paths = {}, [self._path(footage, inputs, ".json") for inputs, _ in jobs]
        for path in paths:
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                results[path] = json.loads(path.read_bytes())["result"]
        if missing := {path: compute for path, (_, compute) in zip(paths, jobs, strict=True) if path not in results}:
            with progress(f"{stage} {footage.clip.path.name}") as advance:
                for done, (path, compute) in enumerate(missing.items(), start=1):
                    results[path] = compute()
                    with contextlib.suppress(OSError):
                        write_text(path, json.dumps({"result": results[path]}))
                    advance(done, len(missing))
        return [results[path] for path in paths]

    def require_room(self, clips: Iterable[Footage]) -> None:
        clear_abandoned(self.folder)  # a killed run may have left gigabytes
        missing = {self._frames_path(each): _frames_bytes(each) for each in clips if not self._has_frames(each)}
        nearest = next(each for each in (self.folder, *self.folder.absolute().parents) if each.exists())
        needed_bytes, free_bytes = sum(missing.values()) + _SPARE_BYTES, shutil.disk_usage(nearest).free
        if missing and needed_bytes > free_bytes:
            raise InputError(
                f"The clips' frames need {needed_bytes / 1e9:.3g} GB in the cache {self.folder}, but its disk has only "
                f"{free_bytes / 1e9:.3g} GB free. Free some space, show less with start_s and end_s, or name a folder "
                f"on another disk in the environment variable {CACHE_VARIABLE}."
            )

    def prepared(self, footage: Footage, progress: Progress) -> PreparedClip:
        path, count = self._frames_path(footage), footage.end - footage.first
        if not self._has_frames(footage):
            with (
                progress(f"Preparing {footage.clip.path.name}") as advance,
                writing(path, option=CACHE_VARIABLE) as outputs,
                blaming(path),
                outputs.aside(path).open("wb") as file,
            ):
                for done, pixels in enumerate(footage.stored_frames(), start=1):
                    file.write(pixels.data)
                    advance(done, count)
                if file.tell() != _frames_bytes(footage):
                    raise InputError(f"{footage.clip.path} changed while it was read. Run the command again.")
        return PreparedClip(path, footage.layout)

    def _has_frames(self, footage: Footage) -> bool:
        path = self._frames_path(footage)
        return path.is_file() and path.stat().st_size == _frames_bytes(footage)

    def _frames_path(self, footage: Footage) -> Path:
        return self._path(footage, astuple(footage.layout), ".frames")

    def _path(self, footage: Footage, inputs: object, suffix: str) -> Path:
        key = json.dumps([_CACHE_FORMAT_VERSION, critfps.__version__, av.__version__, footage.identity, inputs])
        return self.folder / f"{footage.sha256[:16]}-{hashlib.sha256(key.encode()).hexdigest()[:16]}{suffix}"


def _frames_bytes(footage: Footage) -> int:
    return (footage.end - footage.first) * footage.layout.frame_bytes
