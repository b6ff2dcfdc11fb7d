"""One variant's run through the whole chain, from the camera to the display."""

import itertools

from critfps.common.progress import Advance
from critfps.link.event_loop import DelayStage, EventLoop
from critfps.link.network import side_traffic as side
from critfps.link.network.channel import LinkCapacity
from critfps.link.network.transport import Sender, Transport
from critfps.link.packets import Message, Packet
from critfps.link.pictures.codec import H264Decoder
from critfps.link.pictures.coding import FrameCoder
from critfps.link.pictures.scene import EventScene
from critfps.link.pictures.skipping import SkipDecisions
from critfps.link.scenario import Variant
from critfps.link.simulation.metrics import RunMetrics
from critfps.link.simulation.playout import PlayoutRecorder
from critfps.link.simulation.runs import SimulationRun, drain_timeout_s

_STEP_S = 0.1  # of simulated time, between two reports of progress and checks for the end


class VideoChain:
    """Wires camera, sender, link, decoder and display to one event loop. Only a slow camera uses `slow_hz`."""

    def __init__(
        self,
        run: SimulationRun,
        scene: EventScene,
        decisions: SkipDecisions,
        capacity: LinkCapacity,
        variant: Variant,
        slow_hz: float,
    ) -> None:
        scenario = run.scenario
        self._run, self._scene, self._scenario = run, scene, scenario
        self._loop = EventLoop()
        self._before_sender_s = scenario.delays.before_sender_s(variant.mode)
        self._playout = PlayoutRecorder(scene, decisions.motion, scenario, self._before_sender_s)
        self._metrics = self._playout.metrics
        self._camera = decisions.captured_frames(variant, slow_hz)
        self._sender = self._connect_sender(capacity, variant)
        self._decoder = H264Decoder()
        self._decoder_delay = self._codec_delay("decoder", scenario.delays.decoder_ms)

    def run(self, advance: Advance) -> RunMetrics:
        """Simulate until the scene has ended and every event is seen, or until the wait for them times out."""
        self._capture_next()
        self._start_side_traffic()
        steps = round(self._scene.duration_s / _STEP_S)
        end_s = self._scene.duration_s + drain_timeout_s(self._scenario)
        for step in range(1, round(end_s / _STEP_S)):
            self._loop.run_until(step * _STEP_S)
            advance(min(step, steps), steps)
            if self._playout.is_complete:
                break
        self._playout.finish(self._next_frame)
        return self._metrics

    def _connect_sender(self, capacity: LinkCapacity, variant: Variant) -> Sender:
        scenario = self._scenario
        transport = Transport(
            loop=self._loop,
            capacity=capacity,
            link=scenario.link,
            variant=variant,
            rng=self._run.random("loss"),
            used_bit_s=self._run.used_bit_s,
            reserved_bit_s=side.RESERVED_BIT_S if scenario.traffic.force or scenario.traffic.audio else 0,
        )
        coder = FrameCoder(
            self._scene,
            min_qp=variant.qp,
            has_rate_control=variant.control != "fixed" and variant.gives_way != "frame_rate",
            region=scenario.region if variant.use_region else None,
        )
        return transport.connect(
            coder,
            self._codec_delay("encoder", scenario.delays.encoder_ms),
            capture_hz=self._scene.footage.capture_hz,
            on_coded=self._metrics.add_encoded,
            on_packet=self._on_packet,
            on_message=self._on_message,
        )

    def _codec_delay(self, name: str, triangular_ms: list[float]) -> DelayStage:
        """The delay of the encoder or the decoder, including its colour conversion."""
        rng, conversion_ms = self._run.random(name), self._scenario.delays.colour_conversion_ms
        min_ms, mode_ms, max_ms = triangular_ms
        return DelayStage(self._loop, lambda: (conversion_ms + rng.triangular(min_ms, max_ms, mode_ms)) / 1000)

    def _capture_next(self) -> None:
        self._next_frame = next(self._camera)
        self._loop.call_at(self._next_frame.time_s + self._before_sender_s, self._offer_frame)

    def _offer_frame(self) -> None:
        self._sender.offer(self._next_frame)
        self._capture_next()

    def _start_side_traffic(self) -> None:
        def put(message: Message) -> None:
            self._metrics.add_side_sent(message)
            self._sender.multiplexer.put(message)

        loop, traffic = self._loop, self._scenario.traffic
        if traffic.force:
            force_n = side.synthetic_force_n(self._run.random("force"))
            is_sent = side.outside_deadband(force_n, traffic.deadband)
            side.start_source(loop, put, "force", hz=side.FORCE_HZ, size_bytes=side.FORCE_BYTES, is_sent=is_sent)
        if traffic.audio:
            always = itertools.repeat(True)
            side.start_source(loop, put, "audio", hz=side.AUDIO_HZ, size_bytes=side.AUDIO_BYTES, is_sent=always)

    def _on_packet(self, packet: Packet) -> None:
        """A packet is counted at the time when it left the bottleneck."""
        self._metrics.delivered_bits.add(self._loop.now_s - self._scenario.link.propagation_s, 8 * packet.size_bytes)

    def _on_message(self, message: Message) -> None:
        if (frame := message.frame) is None:
            self._metrics.add_side_arrived(message)
            return

        def decode() -> None:
            if (luma := self._decoder.decode(frame.data)) is not None:
                self._playout.add_decoded(message, frame, luma, self._loop.now_s)

        self._decoder_delay.submit(decode)
