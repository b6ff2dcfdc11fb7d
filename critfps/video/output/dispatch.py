"""From frames to decisions, with the last picture before a silence sent when it is due."""

import dataclasses
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import av

from critfps.skipper.decisions import Decision, FrameSkipper
from critfps.video.reading import Clip, square_frame


@dataclass
class _Pending:
    """A skipped frame whose change is due at `send_by_s`, which by the wall clock is `deadline_s`."""

    frame: av.VideoFrame
    decision: Decision
    send_by_s: float
    deadline_s: float
    has_left: bool = False


class Dispatcher:
    """Gives `send` the sent frames with their own times, and the listeners one final decision for each frame.

    Decisions rest on timestamps alone, so the same frames always get the same ones. If a live source is merely late,
    its last picture leaves all the same, and `extra_count` counts these frames.
    """

    def __init__(
        self,
        clip: Clip,
        skipper: FrameSkipper,
        send: Callable[[av.VideoFrame, float], object],
        listeners: Sequence[Callable[[Decision], object]],
        *,
        wall_clock_s: Callable[[], float] = time.monotonic,
    ) -> None:
        self._clip, self._skipper, self._send, self._listeners = clip, skipper, send, listeners
        self._wall_clock_s = wall_clock_s
        self._grace_s = 0.5 / clip.capture_hz  # a frame that is this late is the one that was due, with jitter
        self._pending: _Pending | None = None
        self._shows_extra = False  # the viewer sees a picture that the skipper does not know of
        self._count = self.extra_count = 0

    def take(self, frame: av.VideoFrame, time_s: float) -> None:
        arrival_s = self._wall_clock_s()
        self._settle(next_s=time_s)
        decision = self._push(frame, time_s)
        if decision.send_by_s is not None:
            deadline_s = arrival_s + decision.send_by_s + self._grace_s - time_s
            self._pending = _Pending(frame, decision, decision.send_by_s, deadline_s)
            return
        if decision.send or self._shows_extra:
            self._send(frame, time_s)
            self.extra_count, self._shows_extra = self.extra_count + (not decision.send), False
        self._report(decision)

    def send_if_due(self) -> float:
        """Call it while a live source is silent. It returns the seconds until it must be called again."""
        pending = self._pending
        if pending is None or pending.has_left:
            return math.inf
        if (wait_s := pending.deadline_s - self._wall_clock_s()) > 0:
            return wait_s
        pending.has_left = True
        self._send(pending.frame, pending.decision.time_s)
        return math.inf

    def finish(self) -> None:
        self._settle(next_s=math.inf)

    def _settle(self, *, next_s: float) -> None:
        pending, self._pending = self._pending, None
        if pending is None:
            return
        decision = pending.decision
        if next_s > pending.send_by_s + self._grace_s:
            decision = dataclasses.replace(decision, kind=self._push(pending.frame, pending.send_by_s).kind)
        if decision.send:
            self._shows_extra = False
            if not pending.has_left:
                self._send(pending.frame, decision.time_s)
        elif pending.has_left:
            self.extra_count, self._shows_extra = self.extra_count + 1, True
        self._report(decision)

    def _push(self, frame: av.VideoFrame, time_s: float) -> Decision:
        return self._skipper.push(square_frame(self._clip, frame), time_s=time_s)

    def _report(self, decision: Decision) -> None:
        """The skipper also counts a frame that is pushed again, so its numbers are not the input's."""
        if decision.frame != self._count:
            decision = dataclasses.replace(decision, frame=self._count)
        self._count += 1
        for listener in self._listeners:
            listener(decision)
