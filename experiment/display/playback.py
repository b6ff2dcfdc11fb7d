"""A showing's frames by their numbers, whether a scene computes them or a prepared clip holds them."""

import contextlib
from collections.abc import Callable, Iterator, Sequence

from experiment.frame_plans import ClipFrames
from experiment.study.settings import Study
from experiment.trials import Showing
from stimuli.clip import PreparedClip
from stimuli.motion import Pixels
from stimuli.scene import Frame, Scene

FrameOf = Callable[[int], Frame]


def frames_of(study: Study, scene: Scene, showing: Showing) -> contextlib.AbstractContextManager[FrameOf]:
    if isinstance(plan := showing.plan, ClipFrames):
        return clip_frames(study.prepared(showing.clip), scene, plan.indices)
    return contextlib.nullcontext(lambda frame: scene.frame((showing.start_s or 0) + plan.moment_s(frame)))


@contextlib.contextmanager
def clip_frames(
    clip: PreparedClip, scene: Scene, indices: Sequence[int], edit: Callable[[Pixels], object] | None = None
) -> Iterator[FrameOf]:
    """Each frame must be asked for once, in order. Those after the last are blank."""
    with clip.reading(indices, edit) as pictures:
        yield lambda frame: scene.around(next(pictures)) if frame < len(indices) else scene.blank
