"""The parts from the raw queue to the receiver, chosen as a variant says and joined. They never see a pixel."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from critfps.link.loop import Loop, Stage
from critfps.link.network.channel import Capacity, Channel
from critfps.link.network.control import CapacityEstimate, Control, KnownCapacity, LossRule
from critfps.link.network.giving_way import CriticalRateFirst, FrameRateGivesWay, QualityGivesWay
from critfps.link.network.multiplexing import Multiplexer, SlotMultiplexer
from critfps.link.network.queues import PacketQueue, PreemptingQueue
from critfps.link.network.receiver import Receiver
from critfps.link.network.sender import Coder, Sender
from critfps.link.packets import Frame, Headers, Message, Packet
from critfps.link.scenario import Link, Variant

_CONTROLS = {"fixed": Control, "estimate": CapacityEstimate, "loss": LossRule, "known": KnownCapacity}
_RULES = {"quality": QualityGivesWay, "frame_rate": FrameRateGivesWay, "critical_first": CriticalRateFirst}


@dataclass(frozen=True, kw_only=True)
class Transport:
    """The scenario's link and one variant's choices. Only a published experiment needs the last two."""

    loop: Loop
    capacity: Capacity
    link: Link
    variant: Variant
    rng: random.Random
    reserved_bit_s: float = 0
    headers: Headers = Headers()  # noqa: RUF009 (it is frozen)
    force_buffer_s: float | None = None

    def connect(
        self, on_message: Callable[[Message], None], on_packet: Callable[[Packet], None] = lambda packet: None
    ) -> "Connection":
        loop, variant, propagation_s = self.loop, self.variant, self.link.propagation_s
        queue_bytes = self.link.queue_ms / 1000 * self.capacity.mean_bit_s / 8
        receiver = Receiver(loop, return_s=propagation_s, on_message=on_message)

        def deliver(packet: Packet) -> None:
            on_packet(packet)
            receiver.receive(packet)

        channel = Channel(
            loop, self.capacity, deliver, propagation_s=propagation_s, queue_bytes=queue_bytes, rng=self.rng
        )
        queue = (PreemptingQueue if variant.queue == "preempt" else PacketQueue)(self.headers, queue_bytes)
        control = _CONTROLS[variant.control](loop, queue, self.capacity, self.link, variant, self.reserved_bit_s)
        receiver.acknowledge = control.acknowledge
        if variant.multiplex == "slots":
            multiplexer: Multiplexer = SlotMultiplexer(loop, queue, channel, control.pace_bit_s, self.force_buffer_s)
        else:
            multiplexer = Multiplexer(loop, queue, channel, control.pace_bit_s)
        return Connection(loop, variant, multiplexer, control, receiver)


@dataclass(frozen=True)
class Connection:
    loop: Loop
    variant: Variant
    multiplexer: Multiplexer
    control: Control
    receiver: Receiver

    def add_video(
        self, coder: Coder, encoding: Stage, *, capture_hz: float, on_coded: Callable[[Frame], None]
    ) -> Sender:
        variant = self.variant
        sender = Sender(
            self.loop,
            coder,
            encoding,
            self.multiplexer,
            self.control,
            _RULES[variant.gives_way](capture_hz),
            intra_only=variant.is_intra_only,
            raw_buffer_s=variant.buffer_ms / 1000 if variant.queue == "raw" else None,
            on_coded=on_coded,
        )
        self.receiver.request_refresh = sender.request_refresh
        return sender
