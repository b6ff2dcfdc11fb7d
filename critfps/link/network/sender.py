"""The sender: the raw queue before the encoder, and the decision to code a frame, with how many bits."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.loop import Loop, Stage
from critfps.link.network.control import Control
from critfps.link.network.giving_way import QualityGivesWay
from critfps.link.network.multiplexing import Multiplexer
from critfps.link.packets import Frame, Message, Shot
from critfps.link.pictures.coding import PictureCoder
from critfps.link.scenario import Variant


@dataclass
class Sender:
    """In a "raw" queue, frames wait uncoded until the packet queue is empty, and are dropped after `buffer_ms`.

    The skipper takes a frame that it chose for sent. So whenever one is dropped here, the next frame that can be sent
    takes its place, whatever the skipper says of it.
    """

    loop: Loop
    variant: Variant
    coder: PictureCoder
    encoding: Stage
    multiplexer: Multiplexer
    control: Control
    rule: QualityGivesWay
    on_coded: Callable[[Frame], None]

    def __post_init__(self) -> None:
        self._raw: deque[tuple[Shot, float]] = deque()
        self._coded_count = self._in_encoder = 0
        self._last_intra = -1
        self._owes_frame = self._owes_key = self._left_out_last = False
        self._owes_refresh = True
        self.multiplexer.on_video_sent = self._drain

    def offer(self, shot: Shot) -> None:
        """Take each of the camera's frames, the skipped ones too."""
        self._raw.append((shot, self.loop.now_s))
        self._drain()

    def request_refresh(self, lost_number: int) -> None:
        if lost_number >= self._last_intra:  # otherwise the refresh is on its way
            self._owes_refresh = True

    def _drain(self) -> None:
        while self._raw:
            shot, offered_s = self._raw[0]
            wait_s = self.loop.now_s - offered_s
            is_stale = self.variant.queue == "raw" and wait_s > self.variant.buffer_ms / 1000 and len(self._raw) > 1
            if not is_stale and self._must_wait():
                return
            self._raw.popleft()
            self.rule.see(shot, self.control.video_bit_s(wait_s))
            self._owes_key |= shot.kind == "key"
            if self._is_wanted(shot):
                self._owes_frame = True
                if not is_stale and not self.control.is_paused() and self.rule.allows(shot):
                    self._code(shot, wait_s)

    def _must_wait(self) -> bool:
        return self.variant.queue == "raw" and bool(self._in_encoder or self.multiplexer.queue.waiting["video"])

    def _is_wanted(self, shot: Shot) -> bool:
        if self.control.is_paused():  # the frames that waited were deleted
            return True
        if self.control.is_congested and shot.kind != "skip" and not self.rule.insists(shot):
            self._left_out_last = not self._left_out_last
            if self._left_out_last:
                return False
        return shot.kind != "skip" or self._owes_frame or self._owes_refresh or self.coder.owes_picture(shot)

    def _code(self, shot: Shot, wait_s: float) -> None:
        headers = self.multiplexer.queue.headers
        all_intra = self.variant.is_intra_only or self.control.is_congested
        is_intra = all_intra or self._owes_refresh
        budget_bits = headers.video_bits(self.rule.budget_bits(shot, is_refresh=is_intra and not all_intra))
        data = self.coder.code(shot, budget_bits=budget_bits, intra=is_intra)
        self.rule.spend(shot, headers.wire_bits(len(data)))
        frame = Frame(
            number=self._coded_count, shot=shot, data=data, is_intra=is_intra, is_key=self._owes_key, raw_wait_s=wait_s
        )
        self._last_intra = frame.number if is_intra else self._last_intra
        self._coded_count += 1
        self._in_encoder += 1
        self._owes_frame = self._owes_key = self._owes_refresh = False
        self.on_coded(frame)
        self.encoding.then(lambda: self._enqueue(frame))

    def _enqueue(self, frame: Frame) -> None:
        self._in_encoder -= 1
        if not self.multiplexer.put(Message("video", len(frame.data), self.loop.now_s, frame)):
            self._owes_frame = self._owes_key = True
