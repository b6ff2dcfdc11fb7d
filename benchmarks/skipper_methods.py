"""Ways of measuring motion, side by side on scenes that are generated from a photograph.

Run from the project's root: python -m benchmarks.skipper_methods [PHOTOGRAPH]
"""

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import cv2
import numpy as np

import critfps
from critfps.skipper.frames import ImageArray
from critfps_cli.console import print_table
from tests.critfps.skipper import photo_scenes

FRAMES = 20
WARM_UP_FRAMES = 12
Method = Callable[[Sequence[ImageArray]], list[float | None]]
"""Gives a speed in pixels a frame, or None, for each frame after the warm-up."""


def fastest_px(forward: ImageArray, backward: ImageArray, count: int) -> float | None:
    """The `count`-th longest vector among those that hold backwards too. One wrong vector then does no harm."""
    lengths = np.linalg.norm(forward, axis=-1)
    trusted = np.sort(lengths[np.linalg.norm(forward + backward, axis=-1) < 0.5 + 0.1 * lengths])
    return float(trusted[-count]) if len(trusted) >= count else None


def dense(flow_of: Callable[[ImageArray, ImageArray], ImageArray], now: ImageArray, before: ImageArray) -> float | None:
    flow = flow_of(now, before)
    grid = np.dstack(np.meshgrid(*map(np.arange, now.shape[::-1]))).astype(np.float32)
    back = cv2.remap(flow_of(before, now), grid + flow, None, cv2.INTER_LINEAR)
    return fastest_px(flow[::4, ::4], back[::4, ::4], 12)


def dis(now: ImageArray, before: ImageArray) -> float | None:
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_FAST)
    return dense(lambda a, b: flow.calc(a, b, None), now, before)


def farneback(now: ImageArray, before: ImageArray) -> float | None:
    return dense(lambda a, b: cv2.calcOpticalFlowFarneback(a, b, None, 0.5, 5, 15, 3, 5, 1.1, 0), now, before)


def lucas_kanade(now: ImageArray, before: ImageArray) -> float | None:
    corners = cv2.goodFeaturesToTrack(now, 150, 0.01, 12)
    there = cv2.calcOpticalFlowPyrLK(now, before, corners, None, winSize=(15, 15), maxLevel=4)[0]
    back = cv2.calcOpticalFlowPyrLK(before, now, there, None, winSize=(15, 15), maxLevel=4)[0]
    return fastest_px(there - corners, back - there, 2)


def global_model(now: ImageArray, before: ImageArray) -> float | None:
    """Phase correlation finds the shift, and ECC refines it to an affine motion."""
    small = [cv2.pyrDown(image).astype(np.float32) for image in (now, before)]
    (x, y), _ = cv2.phaseCorrelate(*small)
    try:
        fit, matrix = cv2.findTransformECC(*small, np.float32([[1, 0, x], [0, 1, y]]), cv2.MOTION_AFFINE, (3, 15, 1e-4))
    except cv2.error:
        return None
    height, width = small[0].shape
    corners = np.array([[0, 0, 1], [width, 0, 1], [0, height, 1], [width, height, 1]])
    return 2 * float(np.linalg.norm(corners @ matrix.T - corners[:, :2], axis=1).max()) if fit > 0.9 else None


def block_search(now: ImageArray, before: ImageArray) -> float | None:
    """Blocks are sought far and wide at a quarter of the size, and then nearby at a half and at the full size."""
    levels = [(now, before)]
    for _ in range(2):
        levels.append((cv2.pyrDown(levels[-1][0]), cv2.pyrDown(levels[-1][1])))
    shifts = []
    for y in range(24, now.shape[0] - 24, 32):
        for x in range(24, now.shape[1] - 24, 32):
            shift = np.zeros(2, int)
            for level, reach in ((2, 22), (1, 2), (0, 2)):
                image, earlier = levels[level]
                corner = np.array([x >> level, y >> level]) - 6
                block = image[corner[1] : corner[1] + 12, corner[0] : corner[0] + 12]
                low = (corner + 2 * shift - reach).clip(0, np.array(image.shape[::-1]) - 12)
                window = earlier[low[1] : low[1] + 12 + 2 * reach, low[0] : low[0] + 12 + 2 * reach]
                cost, _, best, _ = cv2.minMaxLoc(cv2.matchTemplate(window, block, cv2.TM_SQDIFF))
                shift = low + best - corner
            if block.std() > 8 and cost < 0.1 * block.var() * block.size:
                shifts.append(shift)
    return fastest_px(np.array(shifts), -np.array(shifts), 2) if shifts else None


def pairwise(
    method: Callable[[ImageArray, ImageArray], float | None], frames: Sequence[ImageArray]
) -> list[float | None]:
    return [method(frames[index], frames[index - 1]) for index in range(WARM_UP_FRAMES, FRAMES)]


def ours(frames: Sequence[ImageArray]) -> list[float | None]:
    """At 60 Hz the skipper measures in every frame, as the other methods do."""
    skipper = critfps.FrameSkipper(critfps.load_model(), capture_hz=60, exposure_ms=5, pixels_per_degree=60)
    return [skipper.push(frame).speed_deg_s for frame in frames][WARM_UP_FRAMES:]


METHODS: dict[str, Method] = {
    "block search": partial(pairwise, block_search),
    "global model": partial(pairwise, global_model),
    "Lucas-Kanade": partial(pairwise, lucas_kanade),
    "DIS": partial(pairwise, dis),
    "Farneback": partial(pairwise, farneback),
    "critfps": ours,
}
SCENES = {
    "still, 6% flicker": partial(photo_scenes.still, flicker=0.06, noise=2),
    "still, noise of SD 12": partial(photo_scenes.still, noise=12),
    "pan of 0.2 px": partial(photo_scenes.pan, speed_px=0.2),
    "pan of 80 px": partial(photo_scenes.pan, speed_px=80),
    "blurred pan of 40 px": partial(photo_scenes.pan, speed_px=40, blur=0.8),
    "zoom of 2%": partial(photo_scenes.spiral, zoom=0.02),
    "rotation of 3 degrees": partial(photo_scenes.spiral, turn_deg=3),
    "24 px ball at 40 px": partial(photo_scenes.ball, diameter_px=24, speed_px=40),
    "10 px ball at 60 px, in a pan": partial(photo_scenes.ball, diameter_px=10, speed_px=60, pan_px=2),
}


def describe(speeds_px: list[float | None]) -> str:
    known = [speed for speed in speeds_px if speed is not None]
    if not known:
        return "unknown"
    unknown = f" ({1 - len(known) / len(speeds_px):.0%} unknown)" if len(known) < len(speeds_px) else ""
    return f"{np.median(known):.3g}{unknown}"


def main() -> None:
    warnings.simplefilter("ignore", critfps.ModelWarning)
    cv2.setNumThreads(1)
    photo, rows, seconds = photo_scenes.photograph(*sys.argv[1:]), [], dict.fromkeys(METHODS, 0.0)
    for scene, make in SCENES.items():
        frames, true_px = make(photo, count=FRAMES)
        cells = []
        for name, method in METHODS.items():
            start = time.process_time()
            cells.append(describe(method(frames)))
            seconds[name] += (time.process_time() - start) / (FRAMES if method is ours else FRAMES - WARM_UP_FRAMES)
        rows.append((scene, f"{true_px:.3g}", *cells))
    rows.append(("CPU ms for one measurement", "", *(f"{1000 * each / len(SCENES):.1f}" for each in seconds.values())))
    print("The median reading in pixels a frame, on generated 480 x 270 scenes")
    print_table(("scene", "truth", *METHODS), rows)


if __name__ == "__main__":
    main()
