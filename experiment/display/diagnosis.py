"""From measurements of a display to a verdict, and how to fix each problem."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from experiment.display.check_rates import doubled_rates_hz
from experiment.display.drawing.renderer import is_software
from experiment.display.probing import DisplayMeasurements
from experiment.study.settings import Study
from experiment.trials import queue_caution

DISPLAY_CHECK_FORMAT_VERSION = 1  # of the check with a light sensor
_SOFTWARE_CHECK_FORMAT_VERSION = 3
_STATED_RATE_ROUNDING_HZ = 1.5  # Windows states 59.94 Hz as 59


@dataclass(frozen=True)
class Fault:
    code: str
    finding: str
    cure: str


@dataclass(frozen=True)
class DisplayCheck:
    measurements: DisplayMeasurements
    faults: list[Fault]
    cautions: list[str]
    """What the experimenter should know, although it does not make the display unfit."""

    @property
    def fit(self) -> bool:
        return not self.faults

    def fault_lines(self) -> str:
        return "\n".join(f"- {fault.finding}\n  {fault.cure}" for fault in self.faults)

    def as_json(self) -> dict[str, Any]:
        measured = asdict(self.measurements)
        measured["sweep"] = [{"rate_hz": rate_hz, **timing} for rate_hz, timing in measured["sweep"].items()]
        return {
            "format_version": _SOFTWARE_CHECK_FORMAT_VERSION,
            "timestamps": "software",
            "fit": self.fit,
            "variable_refresh_works": self.measurements.variable_refresh_works,
            "faults": [asdict(fault) for fault in self.faults],
            "cautions": self.cautions,
            **measured,
        }


def diagnose(measured: DisplayMeasurements, study: Study) -> DisplayCheck:
    faults = [*_picture_faults(measured, study), *_timing_faults(measured, study)]
    return DisplayCheck(measured, faults, list(_cautions(measured, study)))


def _cautions(measured: DisplayMeasurements, study: Study) -> Iterator[str]:
    if measured.flips_queued:
        yield queue_caution(study.display.refresh)
    if measured.pictures and measured.pictures.drawn_by == "processor" and not is_software(measured.renderer):
        yield (
            f"Pictures are {measured.pictures}. They are right, but may be too slow for high rates. "
            "Update the graphics card's driver."
        )
    stated_hz = measured.system_refresh_hz
    if measured.sync_on and stated_hz and abs(stated_hz - measured.cap_hz) > _STATED_RATE_ROUNDING_HZ:
        yield (
            f"The system says that the screen runs at {stated_hz:g} Hz, but flips come at {measured.cap_hz:.2f} Hz. "
            "Turn off any frame limiter, and make this screen the main one."
        )
    if doubled_hz := doubled_rates_hz(study):
        yield (
            f"The display's range is too narrow to keep {', '.join(f'{rate:.4g}' for rate in doubled_hz[:8])} Hz away "
            "from its floor. The driver may repeat frames by itself there, so check those rates with a light sensor."
        )


def _picture_faults(measured: DisplayMeasurements, study: Study) -> Iterator[Fault]:
    if is_software(measured.renderer):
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
            "Turn off forced anti-aliasing, dithering and HDR in the driver, and use 8 bits per colour.",
        )


def _timing_faults(measured: DisplayMeasurements, study: Study) -> Iterator[Fault]:
    display = study.display
    if not measured.sync_on:
        yield Fault(
            "sync_off",
            f"Vertical sync is off: flips do not wait for the display ({measured.cap_hz:.0f} flips per second).",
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
            "Variable refresh is not working: the screen refreshes at a fixed rate.",
            'Turn on G-Sync or FreeSync in the monitor\'s menu and in the driver, or set refresh = "fixed".'
            + (" An earlier check with a sensor does not outweigh this." if display.confirmed_by_sensor else ""),
        )
    elif display.refresh == "variable" and measured.flips_queued and not display.confirmed_by_sensor:
        yield Fault(
            "queued",
            f"{'Wayland' if measured.wayland else 'The driver'} queues flips and does not say when it shows them, "
            "so software cannot verify their timing.",
            'Either set refresh = "fixed" and method = "bayesian", which work behind a queue. Or check the light with '
            "a sensor (check-display --flash, then --trace), and then set display.confirmed_by_sensor = true.",
        )
    if mistimed := [f"{rate_hz:.4g}" for rate_hz, timing in measured.sweep.items() if timing.mistimed]:
        yield Fault(
            "mistimed",
            f"Frames were mistimed at {len(mistimed)} of {len(measured.sweep)} rates (Hz): "
            f"{', '.join(mistimed[:8])}{' and more' if len(mistimed) > 8 else ''}.",
            "Fix any problem above, close other programs and use mains power. If only low rates fail, "
            "raise display.min_hz to the panel's true floor.",
        )
