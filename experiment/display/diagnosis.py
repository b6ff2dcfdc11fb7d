"""From measurements of a display to a verdict with cures."""

import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from experiment.display.probing import Measurements
from experiment.study import Study

DISPLAY_CHECK_FORMAT_VERSION = 1
_SOFTWARE_RENDERER = re.compile(
    "llvmpipe|softpipe|swrast|swiftshader|software|gdi generic|basic render|svga3d|virtualbox|virgl", re.I
)


@dataclass(frozen=True)
class Fault:
    code: str
    finding: str
    cure: str


@dataclass(frozen=True)
class DisplayCheck:
    measurements: Measurements
    faults: list[Fault]

    @property
    def fit(self) -> bool:
        return not self.faults

    def fault_lines(self) -> str:
        return "\n".join(f"- {fault.finding}\n  {fault.cure}" for fault in self.faults)

    def as_json(self) -> dict[str, Any]:
        measured = asdict(self.measurements)
        measured["sweep"] = [{"rate_hz": rate_hz, **timing} for rate_hz, timing in measured["sweep"].items()]
        return {
            "format_version": DISPLAY_CHECK_FORMAT_VERSION,
            "timestamps": "software",
            "fit": self.fit,
            "variable_refresh_works": self.measurements.variable_refresh_works,
            "faults": [asdict(fault) for fault in self.faults],
            **measured,
        }


def diagnose(measured: Measurements, study: Study) -> DisplayCheck:
    return DisplayCheck(measured, [*_picture_faults(measured, study), *_timing_faults(measured, study)])


def _picture_faults(measured: Measurements, study: Study) -> Iterator[Fault]:
    if _SOFTWARE_RENDERER.search(measured.renderer):
        yield Fault(
            "software_renderer",
            f"The renderer, {measured.renderer}, is software or virtual.",
            "Sit at a real screen, not a remote or virtual one, and install the graphics card's driver.",
        )
    stated_px = study.display.width_px, study.display.height_px
    if measured.size_px != stated_px:
        yield Fault(
            "size",
            "The framebuffer is {} x {} px, but the study file says {} x {}.".format(*measured.size_px, *stated_px),
            "Set the screen to its native resolution with no scaling, and give that as width_px and height_px.",
        )
    if not measured.pixels_exact:
        yield Fault(
            "pixels",
            "The pixels read back from the window are not the ones drawn.",
            "Turn off forced anti-aliasing, dithering and HDR in the driver, and use 8 bits a colour.",
        )


def _timing_faults(measured: Measurements, study: Study) -> Iterator[Fault]:
    display = study.display
    if not measured.sync_on:
        yield Fault(
            "sync_off",
            f"Vertical sync is off: flips do not wait for the display ({measured.cap_hz:.0f} a second).",
            "Turn vertical sync on in the graphics driver. Variable refresh needs it as well.",
        )
    elif not measured.refresh_verified:
        halved = abs(2 * measured.cap_hz / display.max_hz - 1) < 0.02
        yield Fault(
            "half_rate" if halved else "refresh_rate",
            f"The display refreshes at up to {measured.cap_hz:.2f} Hz, "
            f"{'half of' if halved else 'not'} the study file's {display.max_hz:g} Hz.",
            "Choose the rate in the system's display settings, turn off power saving and frame limiters, and "
            f"unplug other screens. If {measured.cap_hz:.2f} Hz is right, give it as display.max_hz.",
        )
    if measured.sync_on and display.refresh == "variable" and not measured.follows_requests:
        yield Fault(
            "no_variable_refresh",
            "Variable refresh is not working: flips land on a fixed grid.",
            'Turn on G-Sync or FreeSync in the monitor\'s menu and in the driver, or set refresh = "fixed".',
        )
    if display.refresh == "variable" and measured.flips_queued and not display.confirmed_by_sensor:
        yield Fault(
            "queued",
            "The driver queues flips, so timestamps cannot show whether variable refresh works.",
            "Turn off triple buffering and the compositor, or confirm the display with --flash and --trace "
            "and then set display.confirmed_by_sensor = true.",
        )
    if mistimed := [f"{rate_hz:.4g}" for rate_hz, timing in measured.sweep.items() if timing.mistimed]:
        yield Fault(
            "mistimed",
            f"Frames were mistimed at {len(mistimed)} of {len(measured.sweep)} rates (Hz): "
            f"{', '.join(mistimed[:8])}{' and more' if len(mistimed) > 8 else ''}.",
            "Mend any fault above, close other programs and use mains power. If only low rates fail, "
            "raise display.min_hz to the panel's true floor.",
        )
