"""One variant's run through the whole chain, from the camera to the display."""

import itertools

from critfps.common.progress import Advance
from critfps.link.event_loop import DelayStage, EventLoop
from critfps.link.network import side_traffic as side
from critfps.link.network.channel import LinkCapacity
from critfps.link.network.transport import Transport
from critfps.link.packets import Message, Packet
from critfps.link.pictures.codec import H264Decoder
from critfps.link.pictures.coding import FrameCoder
from critfps.link.pictures.scene import EventScene
from critfps.link.pictures.skipping import SkipDecisions
from critfps.link.scenario import Variant
from critfps.link.simulation.metrics import PlayoutRecorder, RunMetrics
from critfps.link.simulation.runs import SimulationRun, drain_timeout_s

_STEP_S = 0.1


class VideoChain:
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
        self._run, self._scene, self._scenario, self._loop = run, scene, scenario, EventLoop()
        self._before_sender_s, traffic = scenario.delays.before_sender_s(variant.mode), scenario.traffic
        self._recorder = PlayoutRecorder(scene, decisions.motion, scenario, self._before_sender_s)
        self._measures = self._recorder.metrics
        self._decoder, self._decoding = H264Decoder(), self._device("decoder", scenario.delays.decoder_ms)
        transport = Transport(
            loop=self._loop,
            capacity=capacity,
            link=scenario.link,
            variant=variant,
            rng=run.random("loss"),
            used_bit_s=run.used_bit_s,
            reserved_bit_s=side.RESERVED_BIT_S if traffic.force or traffic.audio else 0,
        )
        coder = FrameCoder(
            scene,
            min_qp=variant.qp,
            has_rate_control=variant.control != "fixed" and variant.gives_way != "frame_rate",
            region=scenario.region if variant.use_region else None,
        )
        self._sender = transport.connect(
            coder,
            self._device("encoder", scenario.delays.encoder_ms),
            capture_hz=scene.footage.capture_hz,
            on_coded=self._measures.coded,
            on_packet=self._count_packet,
            on_message=self._arrive,
        )
        self._shots = decisions.captured_frames(variant, slow_hz)

    def run(self, advance: Advance) -> RunMetrics:
        duration_s = self._scene.duration_s
        self._take_shot()
        self._start_side_traffic()
        steps, end_s = round(duration_s / _STEP_S), duration_s + drain_timeout_s(self._scenario)
        for step in range(1, round(end_s / _STEP_S)):
            self._loop.run_until(step * _STEP_S)
            advance(min(step, steps), steps)
            if self._recorder.is_complete:
                break
        self._recorder.finish(self._shot)
        return self._measures

    def _count_packet(self, packet: Packet) -> None:
        """It counts at the time when it left the link's narrowest point."""
        self._measures.delivered_bits.add(self._loop.now_s - self._scenario.link.propagation_s, 8 * packet.size_bytes)

    def _device(self, name: str, triangle_ms: list[float]) -> DelayStage:
        """The encoder or the decoder, with the colour conversion beside it."""
        rng, conversion_ms = self._run.random(name), self._scenario.delays.colour_conversion_ms
        least_ms, likeliest_ms, largest_ms = triangle_ms
        return DelayStage(
            self._loop, lambda: (conversion_ms + rng.triangular(least_ms, largest_ms, likeliest_ms)) / 1000
        )

    def _take_shot(self) -> None:
        self._shot = next(self._shots)
        self._loop.call_at(self._shot.time_s + self._before_sender_s, self._offer_shot)

    def _offer_shot(self) -> None:
        self._sender.offer(self._shot)
        self._take_shot()

    def _start_side_traffic(self) -> None:
        def put(message: Message) -> None:
            self._measures.side_sent(message)
            self._sender.multiplexer.put(message)

        loop, traffic = self._loop, self._scenario.traffic
        if traffic.force:
            force_n = side.synthetic_force_n(self._run.random("force"))
            is_sent = side.outside_deadband(force_n, traffic.deadband)
            side.start_source(loop, put, "force", hz=side.FORCE_HZ, size_bytes=side.FORCE_BYTES, is_sent=is_sent)
        if traffic.audio:
            always = itertools.repeat(True)
            side.start_source(loop, put, "audio", hz=side.AUDIO_HZ, size_bytes=side.AUDIO_BYTES, is_sent=always)

    def _arrive(self, message: Message) -> None:
        if (frame := message.frame) is None:
            self._measures.side_arrived(message)
            return

        def decode() -> None:
            if (luma := self._decoder.decode(frame.data)) is not None:
                self._recorder.decoded(message, frame, luma, self._loop.now_s)

        self._decoding.submit(decode)
