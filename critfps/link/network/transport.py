"""The parts from the raw queue to the receiver, chosen as a variant says and joined. They never see a pixel."""

import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.event_loop import Loop, Stage
from critfps.link.network.channel import Capacity, Channel
from critfps.link.network.degradation import CriticalRateFirst, FrameRateGivesWay, QualityGivesWay
from critfps.link.network.multiplexing import Multiplexer, PacketQueue, PreemptingQueue, SlotMultiplexer
from critfps.link.network.rate_control import CapacityEstimate, Control, KnownCapacity, LossRule
from critfps.link.packets import CapturedFrame, EncodedFrame, Headers, Message, Packet
from critfps.link.pictures.coding import PictureCoder
from critfps.link.scenario import LinkConfig, Variant

_CONTROLS = {"fixed": Control, "estimate": CapacityEstimate, "loss": LossRule, "known": KnownCapacity}
_RULES = {"quality": QualityGivesWay, "frame_rate": FrameRateGivesWay, "critical_first": CriticalRateFirst}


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
    on_coded: Callable[[EncodedFrame], None]

    def __post_init__(self) -> None:
        self._raw: deque[tuple[CapturedFrame, float]] = deque()
        self._coded_count = self._in_encoder = 0
        self._last_intra = -1
        self._owes_frame = self._owes_key = self._left_out_last = False
        self._owes_refresh = True
        self.multiplexer.on_video_sent = self._drain

    def offer(self, shot: CapturedFrame) -> None:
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

    def _is_wanted(self, shot: CapturedFrame) -> bool:
        if self.control.is_paused():  # the frames that waited were deleted
            return True
        if self.control.is_congested and shot.kind != "skip" and not self.rule.insists(shot):
            self._left_out_last = not self._left_out_last
            if self._left_out_last:
                return False
        return shot.kind != "skip" or self._owes_frame or self._owes_refresh or self.coder.owes_picture(shot)

    def _code(self, shot: CapturedFrame, wait_s: float) -> None:
        headers = self.multiplexer.queue.headers
        all_intra = self.variant.is_intra_only or self.control.is_congested
        is_intra = all_intra or self._owes_refresh
        budget_bits = headers.video_bits(self.rule.budget_bits(shot, is_refresh=is_intra and not all_intra))
        data = self.coder.code(shot, budget_bits=budget_bits, intra=is_intra)
        self.rule.spend(shot, headers.wire_bits(len(data)))
        frame = EncodedFrame(
            number=self._coded_count, shot=shot, data=data, is_intra=is_intra, is_key=self._owes_key, raw_wait_s=wait_s
        )
        self._last_intra = frame.number if is_intra else self._last_intra
        self._coded_count += 1
        self._in_encoder += 1
        self._owes_frame = self._owes_key = self._owes_refresh = False
        self.on_coded(frame)
        self.encoding.then(lambda: self._enqueue(frame))

    def _enqueue(self, frame: EncodedFrame) -> None:
        self._in_encoder -= 1
        if not self.multiplexer.put(Message("video", len(frame.data), self.loop.now_s, frame)):
            self._owes_frame = self._owes_key = True


@dataclass
class Receiver:
    """Nothing is sent twice, and a frame that lacks a part is thrown away. The way back never loses or queues."""

    loop: Loop
    return_s: float
    on_message: Callable[[Message], None]
    acknowledge: Callable[[Packet], None]
    request_refresh: Callable[[int], None]
    _accounted_number: int = -1

    def receive(self, packet: Packet) -> None:
        self.loop.after(self.return_s, lambda: self.acknowledge(packet))
        for part in packet.parts:
            message = part.message
            message.received_bytes += part.size_bytes
            is_whole = message.received_bytes == message.size_bytes
            if message.frame:
                self._look_for_loss(message.frame, is_last=part.is_last, is_whole=is_whole)
            if is_whole:
                message.arrived_s = self.loop.now_s
                self.on_message(message)

    def _look_for_loss(self, frame: EncodedFrame, *, is_last: bool, is_whole: bool) -> None:
        if is_last and not is_whole:
            self.loop.after(self.return_s, lambda: self.request_refresh(frame.number))
        elif frame.number > self._accounted_number + 1 and not frame.is_intra:
            self.loop.after(self.return_s, lambda: self.request_refresh(frame.number - 1))
        self._accounted_number = frame.number if is_last else frame.number - 1


@dataclass(frozen=True, kw_only=True)
class Transport:
    """The scenario's link and one variant's choices. Only a published experiment needs the last two."""

    loop: Loop
    capacity: Capacity
    link: LinkConfig
    variant: Variant
    rng: random.Random
    reserved_bit_s: float = 0
    used_bit_s: float | None = None
    """The mean rate that sets the size of the queues, if it is not that of the whole capacity."""
    headers: Headers = Headers()  # noqa: RUF009 (it is frozen)
    force_buffer_s: float | None = None

    def connect(
        self,
        coder: PictureCoder,
        encoding: Stage,
        *,
        capture_hz: float,
        on_coded: Callable[[EncodedFrame], None],
        on_packet: Callable[[Packet], None],
        on_message: Callable[[Message], None],
    ) -> Sender:
        def deliver(packet: Packet) -> None:
            on_packet(packet)
            receiver.receive(packet)

        loop, link, variant = self.loop, self.link, self.variant
        queue_bytes = link.queue_ms / 1000 * (self.used_bit_s or self.capacity.mean_bit_s) / 8
        channel = Channel(loop, self.capacity, deliver, link.propagation_s, queue_bytes, self.rng)
        queue = (PreemptingQueue if variant.queue == "preempt" else PacketQueue)(self.headers, queue_bytes)
        control = _CONTROLS[variant.control](loop, queue, self.capacity, link, variant, self.reserved_bit_s)
        if variant.multiplex == "slots":
            multiplexer: Multiplexer = SlotMultiplexer(loop, queue, channel, control.pace_bit_s, self.force_buffer_s)
        else:
            multiplexer = Multiplexer(loop, queue, channel, control.pace_bit_s)
        rule = _RULES[variant.gives_way](capture_hz)
        sender = Sender(loop, variant, coder, encoding, multiplexer, control, rule, on_coded)
        receiver = Receiver(loop, link.propagation_s, on_message, control.acknowledge, sender.request_refresh)
        return sender
