"""The sender: the raw queue before the encoder, and the decision to code a frame, with how many bits."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from critfps.link.loop import Loop, Stage
from critfps.link.network.control import Control
from critfps.link.network.giving_way import QualityGivesWay
from critfps.link.network.multiplexing import Multiplexer
from critfps.link.packets import Frame, Message, Shot


class Coder(Protocol):
    def code(self, shot: Shot, *, budget_bits: float, intra: bool) -> bytes:
        """Code at the best quality that the budget allows. It is infinite where the quantiser is fixed."""

    def owes_picture(self, shot: Shot) -> bool:
        """Whether a part of an earlier frame was held back, and is due now."""


class Sender:
    """With `raw_buffer_s`, frames wait uncoded until the packet queue is empty, and are dropped when they get older.

    The skipper takes a frame that it chose for sent. So whenever one is dropped here, the next frame that can be sent
    takes its place, whatever the skipper says of it.
    """

    def __init__(
        self,
        loop: Loop,
        coder: Coder,
        encoding: Stage,
        multiplexer: Multiplexer,
        control: Control,
        rule: QualityGivesWay,
        *,
        intra_only: bool,
        raw_buffer_s: float | None,
        on_coded: Callable[[Frame], None],
    ) -> None:
        self._loop, self._coder, self._encoding, self._multiplexer = loop, coder, encoding, multiplexer
        self._control, self._rule, self._on_coded = control, rule, on_coded
        self._intra_only, self._raw_buffer_s = intra_only, raw_buffer_s
        self._raw: deque[tuple[Shot, float]] = deque()
        self._coded_count = self._in_encoder = 0
        self._last_intra = -1
        self._owes_frame = self._owes_key = self._left_out_last = False
        self._owes_refresh = True
        multiplexer.on_video_sent = self._drain

    def offer(self, shot: Shot) -> None:
        """Take each of the camera's frames, the skipped ones too."""
        self._raw.append((shot, self._loop.now_s))
        self._drain()

    def request_refresh(self, lost_number: int) -> None:
        if lost_number >= self._last_intra:  # otherwise the refresh is on its way
            self._owes_refresh = True

    def _drain(self) -> None:
        while self._raw:
            shot, offered_s = self._raw[0]
            wait_s = self._loop.now_s - offered_s
            is_stale = self._raw_buffer_s is not None and wait_s > self._raw_buffer_s and len(self._raw) > 1
            if not is_stale and self._must_wait():
                return
            self._raw.popleft()
            self._rule.see(shot, self._control.video_bit_s(wait_s))
            self._owes_key |= shot.kind == "key"
            if self._is_wanted(shot):
                self._owes_frame = True
                if not is_stale and not self._control.is_paused() and self._rule.allows(shot):
                    self._code(shot, wait_s)

    def _must_wait(self) -> bool:
        return self._raw_buffer_s is not None and bool(self._in_encoder or self._multiplexer.queue.waiting["video"])

    def _is_wanted(self, shot: Shot) -> bool:
        if self._control.is_paused():  # the frames that waited were deleted
            return True
        if self._control.is_congested and shot.kind != "skip" and not self._rule.insists(shot):
            self._left_out_last = not self._left_out_last
            if self._left_out_last:
                return False
        return shot.kind != "skip" or self._owes_frame or self._owes_refresh or self._coder.owes_picture(shot)

    def _code(self, shot: Shot, wait_s: float) -> None:
        headers = self._multiplexer.queue.headers
        all_intra = self._intra_only or self._control.is_congested
        is_intra = all_intra or self._owes_refresh
        budget_bits = headers.video_bits(self._rule.budget_bits(shot, is_refresh=is_intra and not all_intra))
        data = self._coder.code(shot, budget_bits=budget_bits, intra=is_intra)
        self._rule.spend(shot, headers.wire_bits(len(data)))
        frame = Frame(
            number=self._coded_count, shot=shot, data=data, is_intra=is_intra, is_key=self._owes_key, raw_wait_s=wait_s
        )
        self._last_intra = frame.number if is_intra else self._last_intra
        self._coded_count += 1
        self._in_encoder += 1
        self._owes_frame = self._owes_key = self._owes_refresh = False
        self._on_coded(frame)
        self._encoding.then(lambda: self._enqueue(frame))

    def _enqueue(self, frame: Frame) -> None:
        self._in_encoder -= 1
        if not self._multiplexer.put(Message("video", len(frame.data), self._loop.now_s, frame)):
            self._owes_frame = self._owes_key = True
