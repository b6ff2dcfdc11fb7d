"""Change detection: whether a frame shows anything new, and whether that is a sudden event such as a cut."""

import copy
import enum
import math
from dataclasses import dataclass

import cv2
import numpy as np

from critfps.skipper.differences import FrameDifference, FrameDifferencer, quantile, tiles
from critfps.skipper.frames import ImageArray, InputFrame
from critfps.skipper.global_motion import GlobalMotion
from critfps.skipper.pyramid import PATCH_CELLS, PATCH_PX, CellMap, Pyramid, halved
from critfps.skipper.tuning import EventTuning, SkipperTuning


@dataclass(frozen=True)
class DetectedChange:
    is_new: bool = False
    """The frame differs from the last one that was new."""
    is_abrupt: bool = False
    """The change came within one frame, and no noise is as strong."""
    is_gradual: bool = False
    """Faint changes keep adding up, so this frame differs too, although its own change is lost in noise."""
    is_identical: bool = False
    """Not one pixel differs."""


class ChangeDetector:
    """Tries three tests in turn: the step from the previous picture, the sum of steps, and single pixels.

    The last two compare with a reference, which is the last picture that was new, whether or not it was sent.
    """

    def __init__(
        self, frame: InputFrame, picture: Pyramid, differencer: FrameDifferencer, tuning: SkipperTuning
    ) -> None:
        self._differencer, self._tuning = differencer, tuning.change
        self._reference, self._pixels = picture, _PixelChangeDetector(frame, tuning)
        self._gradual_until_s = -math.inf
        self._changing_frames = 0
        self._largest_step_levels = 0.0

    def detect(
        self,
        frame: InputFrame,
        now: Pyramid,
        previous: Pyramid,
        step: FrameDifference,
        *,
        is_still: bool,
        learns_noise: bool,
    ) -> DetectedChange:
        """Return whether and how the frame has changed. A new frame becomes the reference.

        `step` is the difference from `previous`. `learns_noise` is False in motion, which can look like noise.
        """
        is_new = is_abrupt = self._counts(step, is_still)
        self._largest_step_levels = max(self._largest_step_levels, step.peak_levels)
        if not is_new and previous is not self._reference:
            is_new = self._has_added_up(now, is_still)
        pixel_change = None
        if not is_new:
            pixel_change = self._pixels.compare(frame, now.time_s, learns_noise=learns_noise)
            is_new, is_abrupt = pixel_change > _PixelChange.NOISE, pixel_change == _PixelChange.CLEAR
        self._changing_frames = self._changing_frames + 1 if step.is_significant else 0
        if is_new:
            self._reference, self._largest_step_levels = now, 0
            self._pixels.set_reference(frame if self._changing_frames < self._tuning.lasting_frames else None)
        is_gradual = now.time_s < self._gradual_until_s
        return DetectedChange(is_new, is_abrupt, is_gradual, is_identical=pixel_change == _PixelChange.IDENTICAL)

    def _counts(self, difference: FrameDifference, is_still: bool) -> bool:
        """Whether the difference is a change. In a still scene, it must also exceed compression artefacts."""
        return self._differencer.exceeds_artefacts(difference) if is_still else difference.is_significant

    def _has_added_up(self, now: Pyramid, is_still: bool) -> bool:
        """Whether the small steps since the reference add up to a change. If so, more is expected for a while."""
        tuning = self._tuning
        total, elapsed_s = self._differencer.difference(now, self._reference), now.time_s - self._reference.time_s
        exceeds_steps = total.is_significant and total.peak_levels > tuning.gradual_ratio * self._largest_step_levels
        is_new = exceeds_steps or self._counts(total, is_still)
        if is_new and elapsed_s < tuning.max_gradual_s:
            self._gradual_until_s = now.time_s + tuning.gradual_hold_ratio * elapsed_s
        return is_new


class _PixelChange(enum.IntEnum):
    IDENTICAL = 0
    NOISE = 1
    FAINT = 2
    """The difference is as weak as noise, but this source has shown none."""
    CLEAR = 3


class _PixelChangeDetector:
    """Compares frames with a reference at full size, and learns whether the source has noise.

    It finds what cells average away: a typed full stop, or one level on a source with no noise.
    """

    def __init__(self, first: InputFrame, tuning: SkipperTuning) -> None:
        self._tuning, self._tiles = tuning.pixel_change, tuning.tiles
        self._reference: list[ImageArray] = []
        self.set_reference(first)
        self._tile_noise_seen_s = np.full(tuning.tiles.rows * tuning.tiles.columns, -np.inf)
        self._was_identical = False
        self._changed_s, self._static_seen_s = 0.0, -np.inf

    def set_reference(self, frame: InputFrame | None) -> None:
        """With None, the next frame counts as changed."""
        self._fingerprint: list[float] = []
        if frame is None or not self._has_layout_of(frame):
            self._reference = [plane.copy() for plane in frame.planes] if frame else []
            return
        for reference, plane in zip(self._reference, frame.planes, strict=True):
            np.copyto(reference, plane)  # fresh memory would take twice as long

    def compare(self, frame: InputFrame, time_s: float, *, learns_noise: bool) -> _PixelChange:
        """Return how much the frame differs from the reference."""
        if not self._has_layout_of(frame):
            return _PixelChange.FAINT
        plane_pairs = list(zip(frame.planes, self._reference, strict=True))
        tile_peaks = np.max([self._tile_peaks(*pair) for pair in plane_pairs], axis=0)
        mean_levels = max(self._mean_difference(*pair) for pair in plane_pairs) if tile_peaks.any() else 0
        if self._is_static([*tile_peaks, mean_levels], time_s) and tile_peaks.any():
            self.set_reference(frame)  # the difference was taken for noise, and must not hide the next change
            tile_peaks[:] = 0
        change = _PixelChange.IDENTICAL
        if tile_peaks.any():
            change = self._classify(frame, tile_peaks, mean_levels, time_s, learns_noise=learns_noise)
        self._was_identical = change == _PixelChange.IDENTICAL
        return change

    def _classify(
        self, frame: InputFrame, tile_peaks: ImageArray, mean_levels: float, time_s: float, *, learns_noise: bool
    ) -> _PixelChange:
        """Return whether a difference is noise, a faint change or a clear one, and note the tiles that show noise."""
        tuning, threshold_levels = self._tuning, self._threshold_levels(tile_peaks, mean_levels)
        was_clean = self._was_identical and not self._is_noisy(time_s)
        was_static = time_s - self._static_seen_s < tuning.noise_memory_s
        # Noise and flicker never pause. Compression artefacts do, but unlike a fade they go both up and down.
        is_fade = (self._was_identical or was_static) and not _goes_both_ways(frame.planes[0], self._reference[0])
        if may_be_noise := learns_noise and not is_fade:
            self._tile_noise_seen_s[(tile_peaks > 0) & (tile_peaks <= threshold_levels)] = time_s

        if tile_peaks.max() > threshold_levels:
            return _PixelChange.CLEAR
        if was_static and is_fade and tile_peaks.max() >= tuning.block_offset_levels:
            return _PixelChange.FAINT
        is_noise = (may_be_noise and time_s < tuning.learning_s) or (self._is_noisy(time_s) and not was_clean)
        return _PixelChange.NOISE if is_noise else _PixelChange.FAINT

    def _threshold_levels(self, tile_peaks: ImageArray, mean_levels: float) -> float:
        """The most by which noise and compression change one pixel of this frame."""
        tuning = self._tuning
        typical_peak = float(np.sort(tile_peaks)[-self._tiles.scattered_count])
        noise_peak = min(typical_peak, tuning.sparse_levels + tuning.peak_per_mean * mean_levels)
        return tuning.floor_levels + tuning.noise_ratio * noise_peak

    def _is_static(self, fingerprint: list[float], time_s: float) -> bool:
        """Whether frames have differed from the reference in exactly the same way for `static_s`."""
        if fingerprint != self._fingerprint:
            self._fingerprint, self._changed_s = fingerprint, time_s
        elif time_s - self._changed_s >= self._tuning.static_s:
            self._static_seen_s = time_s
        return self._static_seen_s == time_s

    def _is_noisy(self, time_s: float) -> bool:
        noisy_tiles = int(np.count_nonzero(self._tile_noise_seen_s > time_s - self._tuning.noise_memory_s))
        return noisy_tiles >= self._tiles.scattered_count

    def _has_layout_of(self, frame: InputFrame) -> bool:
        return [each.shape for each in frame.planes] == [each.shape for each in self._reference]

    def _tile_peaks(self, now: ImageArray, reference: ImageArray) -> list[float]:
        pairs = zip(tiles(now, self._tiles), tiles(reference, self._tiles), strict=True)
        return [cv2.norm(a, b, cv2.NORM_INF) if a.size else 0 for a, b in pairs]

    def _mean_difference(self, now: ImageArray, reference: ImageArray) -> float:
        rows = slice(None, None, self._tuning.mean_stride)
        return cv2.norm(now[rows], reference[rows], cv2.NORM_L1) / now[rows].size


def _goes_both_ways(now: ImageArray, reference: ImageArray) -> bool:
    return bool((now > reference).any() and (now < reference).any())


class SuddenEvent(enum.IntEnum):
    NONE = 0
    LOCAL = 1
    CUT = 2
    """Most of the picture has changed."""


class EventDetector:
    """Finds changes that the recent activity does not predict, in luma, compensated luma and chroma."""

    def __init__(self, tuning: EventTuning) -> None:
        self._tuning = tuning
        self._luma, self._compensated, self._chroma = _ActivityMap(tuning), _ActivityMap(tuning), _ActivityMap(tuning)
        self._margin_levels = math.inf

    def may_be_event(self, cells: CellMap, shift_px: float) -> bool:
        """Test a rough difference under a still camera, and remember nothing of it."""
        if not self._luma.is_ready:
            return True
        return copy.copy(self._luma).update(cells, self._margin_levels, shift_px) > SuddenEvent.NONE

    def detect(
        self,
        now: Pyramid,
        previous: Pyramid,
        step: FrameDifference,
        global_motion: GlobalMotion | None,
        shift_px: float,
    ) -> SuddenEvent:
        """`global_motion` and `shift_px` are the motion that is expected between the two pictures."""
        cells = step.luma.cells
        self._margin_levels = margin_levels = self._tuning.margin_levels + step.luma.threshold_levels
        events = [self._luma.update(cells, margin_levels, shift_px)]
        if global_motion is None:
            self._compensated = _ActivityMap(self._tuning)
        else:  # while the camera moves everything changes, and an event shows only after motion compensation
            events = [] if self._compensated.is_ready else events
            residual = cv2.min(cells, halved(global_motion.residual(now.half, previous.half)))
            events.append(self._compensated.update(residual, margin_levels, shift_px))
        if now.chroma is not None:
            events.append(self._chroma.update(step.chroma.cells if step.chroma else 0 * cells, margin_levels, shift_px))
        return max(events)


class _ActivityMap:
    """A decaying maximum of the difference in each patch-sized block, and of the whole picture's mean."""

    def __init__(self, tuning: EventTuning) -> None:
        self._tuning = tuning
        self._blocks: ImageArray | None = None
        self._mean_levels = 0.0

    @property
    def is_ready(self) -> bool:
        return self._blocks is not None

    def update(self, cells: CellMap, margin_levels: float, shift_px: float) -> SuddenEvent:
        """Add a difference, and return the event by which it exceeds the earlier ones."""
        tuning = self._tuning
        peaks = cv2.dilate(cells, np.ones((PATCH_CELLS + 1,) * 2, np.uint8))
        blocks, mean_levels = peaks[::PATCH_CELLS, ::PATCH_CELLS].astype(np.float32), cv2.mean(cells)[0]
        if self._blocks is None:
            self._blocks, self._mean_levels = blocks, mean_levels
            return SuddenEvent.NONE
        # A moving object carries its activity into the blocks around it.
        reach_blocks = tuning.min_reach_blocks + math.ceil(min(shift_px, tuning.max_reach_px) / PATCH_PX)
        expected = cv2.dilate(self._blocks, np.ones((2 * reach_blocks + 1,) * 2, np.uint8))
        has_surged = mean_levels > tuning.surge_ratio * self._mean_levels + tuning.mean_margin_share * margin_levels
        self._blocks = np.maximum(blocks, tuning.decay * self._blocks)
        self._mean_levels = max(mean_levels, tuning.decay * self._mean_levels)
        if has_surged:
            return SuddenEvent.CUT if quantile(blocks, 0.5) > margin_levels else SuddenEvent.LOCAL
        return SuddenEvent.LOCAL if (blocks - tuning.surge_ratio * expected).max() > margin_levels else SuddenEvent.NONE
