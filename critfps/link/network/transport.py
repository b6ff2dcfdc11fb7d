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
from critfps.link.network.sender import Sender
from critfps.link.packets import Frame, Headers, Message, Packet
from critfps.link.pictures.coding import PictureCoder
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
        on_coded: Callable[[Frame], None],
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
