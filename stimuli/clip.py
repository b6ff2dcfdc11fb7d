"""A clip's decoded frames in a file, from which a showing reads them without decoding."""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from stimuli.motion import Pixels

_READ_AHEAD_BYTES = 200_000_000  # 24 frames of 1080p, which outlast a disk's usual pause
_READ_AHEAD_FRAMES = (4, 240)  # the least and the most
_RGBA_BYTES = 4
_PADDING_BYTES = 256  # FFmpeg's vector code reads past the end of a picture


@dataclass(frozen=True)
class FrameLayout:
    """How one frame is stored. YUV 4:2:0 stays as it is, which halves the file and what the disk must deliver."""

    width_px: int
    height_px: int
    pixel_format: Literal["yuv420p", "rgb24"]
    colorspace: int = 0
    color_range: int = 0
    """Both are FFmpeg's codes, and matter only for YUV."""

    @property
    def shape(self) -> tuple[int, ...]:
        if self.pixel_format == "rgb24":
            return self.height_px, self.width_px, 3
        return self.height_px * 3 // 2, self.width_px

    @property
    def frame_bytes(self) -> int:
        return int(np.prod(self.shape))


@dataclass(frozen=True)
class PreparedClip:
    path: Path
    layout: FrameLayout

    @contextlib.contextmanager
    def reading(
        self, indices: Sequence[int], edit: Callable[[Pixels], object] | None = None
    ) -> Iterator[Iterator[Pixels]]:
        """The frames with these indices, as RGBA. `edit` may change each in place.

        A thread reads a few frames ahead, so that the disk does not delay a flip and memory does not grow.
        """
        layout, reformatter = self.layout, VideoReformatter()
        ahead = int(
            np.clip(_READ_AHEAD_BYTES // (_RGBA_BYTES * layout.width_px * layout.height_px), *_READ_AHEAD_FRAMES)
        )
        stored = np.empty(layout.frame_bytes + _PADDING_BYTES, np.uint8)[: layout.frame_bytes].reshape(layout.shape)
        reader = ThreadPoolExecutor(1)

        def read(file: BinaryIO, index: int) -> Pixels:
            file.seek(index * stored.nbytes)
            if file.readinto(stored.data) != stored.nbytes:  # type: ignore[attr-defined]
                raise OSError(0, "The prepared frames were cut short. Run the command again", str(self.path))
            frame = av.VideoFrame.from_numpy_buffer(stored, layout.pixel_format)
            frame.colorspace, frame.color_range = layout.colorspace, layout.color_range
            pixels = np.asarray(reformatter.reformat(frame, format="rgba", threads=1).to_ndarray(), np.uint8)
            if edit:
                edit(pixels)
            return pixels

        with self.path.open("rb") as file:
            requests = (reader.submit(read, file, index) for index in indices)
            pending = deque(islice(requests, ahead))

            def frames() -> Iterator[Pixels]:
                while pending:
                    pending.extend(islice(requests, 1))
                    yield pending.popleft().result()

            try:
                yield frames()
            finally:
                reader.shutdown(cancel_futures=True)
