"""The sender and the receiver, and the wiring that joins them through the channel as a variant specifies."""

import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.event_loop import DelayStage, EventLoop
from critfps.link.network.channel import Channel, LinkCapacity
from critfps.link.network.degradation import (
    DegradationPreference,
    MaintainCriticalRate,
    MaintainFrameRate,
    MaintainQuality,
)
from critfps.link.network.multiplexing import Multiplexer, PacketQueue, PreemptiveQueue, SlotMultiplexer
from critfps.link.network.rate_control import DelayBasedControl, KnownCapacityControl, LossBasedControl, RateControl
from critfps.link.packets import CapturedFrame, EncodedFrame, Message, Packet, PacketLayout
from critfps.link.pictures.coding import FrameCoder
from critfps.link.scenario import LinkConfig, Variant

_CONTROLS = {
    "fixed": RateControl,
    "estimate": DelayBasedControl,
    "loss": LossBasedControl,
    "known": KnownCapacityControl,
}
_DEGRADATIONS: dict[str, Callable[[float], DegradationPreference]] = {  # by a variant's `gives_way`
    "quality": MaintainFrameRate,
    "frame_rate": MaintainQuality,
    "critical_first": MaintainCriticalRate,
}


@dataclass
class Sender:
    """Decides which captured frames to encode and with what budget, and passes them to the multiplexer.

    With a "raw" queue, frames wait unencoded until no video is left to send, and are dropped after `buffer_ms`.
    The skipper assumes that every frame it chose was sent. So when one is dropped here, the next frame that can be sent
    replaces it, even if the skipper would skip that one.
    """

    loop: EventLoop
    variant: Variant
    coder: FrameCoder
    encoder_delay: DelayStage
    multiplexer: Multiplexer
    control: RateControl
    degradation: DegradationPreference
    on_coded: Callable[[EncodedFrame], None]

    def __post_init__(self) -> None:
        self._raw_queue: deque[tuple[CapturedFrame, float]] = deque()
        self._frame_count = self._frames_in_encoder = 0
        self._last_intra_number = -1
        self._needs_frame = self._needs_key = self._dropped_last = False
        self._needs_intra = True
        self.multiplexer.on_video_drained = self._serve_raw_queue

    def offer(self, captured: CapturedFrame) -> None:
        """Take each of the camera's frames, the skipped ones too."""
        self._raw_queue.append((captured, self.loop.now_s))
        self._serve_raw_queue()

    def on_picture_loss(self, lost_number: int) -> None:
        """Answer the receiver's picture loss indication (PLI) with an intra frame."""
        if lost_number >= self._last_intra_number:  # otherwise a later intra frame is already on its way
            self._needs_intra = True

    def _serve_raw_queue(self) -> None:
        while self._raw_queue:
            captured, offered_s = self._raw_queue[0]
            wait_s = self.loop.now_s - offered_s
            is_stale = (
                self.variant.queue == "raw" and wait_s > self.variant.buffer_ms / 1000 and len(self._raw_queue) > 1
            )
            if not is_stale and self._must_wait():
                return
            self._raw_queue.popleft()
            self.degradation.drain(captured, self.control.target_bit_s(wait_s))
            self._needs_key |= captured.kind == "key"
            if self._is_wanted(captured):
                self._needs_frame = True
                if not is_stale and not self.control.is_paused() and self.degradation.allows(captured):
                    self._encode(captured, wait_s)

    def _must_wait(self) -> bool:
        return self.variant.queue == "raw" and bool(self._frames_in_encoder or self.multiplexer.queue.waiting["video"])

    def _is_wanted(self, captured: CapturedFrame) -> bool:
        if self.control.is_paused():  # the queue was flushed, so a frame is needed once the pause ends
            return True
        if self.control.is_congested and captured.kind != "skip" and not self.degradation.requires(captured):
            self._dropped_last = not self._dropped_last
            if self._dropped_last:
                return False
        return (
            captured.kind != "skip" or self._needs_frame or self._needs_intra or self.coder.is_background_due(captured)
        )

    def _encode(self, captured: CapturedFrame, wait_s: float) -> None:
        layout = self.multiplexer.queue.layout
        all_intra = self.variant.is_intra_only or self.control.is_congested
        is_intra = all_intra or self._needs_intra
        budget_bits = layout.payload_bits(self.degradation.budget_bits(captured, is_refresh=is_intra and not all_intra))
        data = self.coder.encode(captured, budget_bits=budget_bits, intra=is_intra)
        self.degradation.fill(captured, layout.wire_bits(len(data)))
        frame = EncodedFrame(
            number=self._frame_count,
            source=captured,
            data=data,
            is_intra=is_intra,
            is_key=self._needs_key,
            raw_wait_s=wait_s,
        )
        self._last_intra_number = frame.number if is_intra else self._last_intra_number
        self._frame_count += 1
        self._frames_in_encoder += 1
        self._needs_frame = self._needs_key = self._needs_intra = False
        self.on_coded(frame)
        self.encoder_delay.submit(lambda: self._enqueue(frame))

    def _enqueue(self, frame: EncodedFrame) -> None:
        self._frames_in_encoder -= 1
        if not self.multiplexer.put(Message("video", len(frame.data), self.loop.now_s, frame)):
            self._needs_frame = self._needs_key = True


@dataclass
class Receiver:
    """Reassembles messages, acknowledges packets, and sends a picture loss indication (PLI) for a lost frame.

    Nothing is retransmitted, and an incomplete frame is discarded. The return path has no loss and no queue.
    """

    loop: EventLoop
    return_delay_s: float
    on_message: Callable[[Message], None]
    acknowledge: Callable[[Packet], None]
    on_picture_loss: Callable[[int], None]
    _last_finished_number: int = -1

    def receive(self, packet: Packet) -> None:
        self.loop.call_later(self.return_delay_s, lambda: self.acknowledge(packet))
        for fragment in packet.fragments:
            message = fragment.message
            message.received_bytes += fragment.size_bytes
            is_complete = message.received_bytes == message.size_bytes
            if message.frame:
                self._detect_loss(message.frame, is_last=fragment.is_last, is_complete=is_complete)
            if is_complete:
                message.arrived_s = self.loop.now_s
                self.on_message(message)

    def _detect_loss(self, frame: EncodedFrame, *, is_last: bool, is_complete: bool) -> None:
        if is_last and not is_complete:
            self.loop.call_later(self.return_delay_s, lambda: self.on_picture_loss(frame.number))
        elif frame.number > self._last_finished_number + 1 and not frame.is_intra:
            self.loop.call_later(self.return_delay_s, lambda: self.on_picture_loss(frame.number - 1))
        self._last_finished_number = frame.number if is_last else frame.number - 1


@dataclass(frozen=True, kw_only=True)
class Transport:
    """The scenario's link and one variant's choices. Only the published experiments set the last two fields."""

    loop: EventLoop
    capacity: LinkCapacity
    link: LinkConfig
    variant: Variant
    rng: random.Random
    reserved_bit_s: float = 0
    used_bit_s: float | None = None
    """The mean rate that sets the size of the queues, if it is not that of the whole capacity."""
    layout: PacketLayout = PacketLayout()  # noqa: RUF009 (it is frozen)
    force_buffer_s: float | None = None

    def connect(
        self,
        coder: FrameCoder,
        encoder_delay: DelayStage,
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
        queue = (PreemptiveQueue if variant.queue == "preempt" else PacketQueue)(self.layout, queue_bytes)
        control = _CONTROLS[variant.control](loop, queue, self.capacity, link, variant, self.reserved_bit_s)
        if variant.multiplex == "slots":
            multiplexer: Multiplexer = SlotMultiplexer(loop, queue, channel, control.pacing_bit_s, self.force_buffer_s)
        else:
            multiplexer = Multiplexer(loop, queue, channel, control.pacing_bit_s)
        degradation = _DEGRADATIONS[variant.gives_way](capture_hz)
        sender = Sender(loop, variant, coder, encoder_delay, multiplexer, control, degradation, on_coded)
        receiver = Receiver(loop, link.propagation_s, on_message, control.acknowledge, sender.on_picture_loss)
        return sender
