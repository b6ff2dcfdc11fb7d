"""Which of a clip's frames the skipper sends, and how many bits they take. Both are found as `skip` finds them."""

from collections.abc import Collection, Mapping
from typing import Any

import critfps
from critfps.skipper.decisions import Mode
from critfps.video.encoding import ClipEncoder, EncoderSettings
from critfps.video.skipping import FrameDispatcher
from experiment.clips.footage import Footage


def sent_frames(footage: Footage, model: critfps.Model, mode: Mode, options: Mapping[str, Any]) -> list[int]:
    """Counted from the first that is shown. The skipper has seen those before it, as it has under `skip`."""
    decisions: list[critfps.Decision] = []
    skipper = critfps.FrameSkipper(model, mode=mode, **{**options, "capture_hz": footage.clip.capture_hz})
    dispatcher = FrameDispatcher(footage.clip, skipper, lambda _frame, _time_s: None, [decisions.append])
    for time_s, frame in footage.timed_frames():
        dispatcher.dispatch(frame, time_s)
    if footage.end == footage.clip.frame_count:  # a change that is still pending goes out at the end of the file
        dispatcher.finish()
    return [each.frame - footage.first for each in decisions if each.send and each.frame >= footage.first]


def encoded_bits(footage: Footage, frames: Collection[int]) -> int:
    """With the encoder and the settings that `skip` has by default."""
    encoder, wanted = None, set(frames)
    for index, (time_s, frame) in enumerate(footage.shown_frames()):
        encoder = encoder or ClipEncoder(footage.clip, EncoderSettings(), frame)
        if index in wanted:
            encoder.encode(frame, time_s)
    assert encoder, "a clip with no frames was refused"
    encoder.flush()
    return encoder.bits
