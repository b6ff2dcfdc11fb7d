from pathlib import Path
from typing import Annotated, Literal

import typer

from critfps import InputError
from critfps.common.outputs import writing
from critfps_cli.console import print_table
from critfps_cli.options import option, within


def measure_delay(
    trace: Annotated[
        Path, typer.Argument(metavar="TRACE", help="A WAV file or a table, with the LED and the screen's light.")
    ],
    out: Annotated[Path, option("FILE.csv", "The table of delays. A plot goes beside it, as FILE.png.")],
    sample_hz: Annotated[
        float | None, option("F", "The sample rate of a table that does not state it.", within(1, 1e9))
    ] = None,
    led_channel: Annotated[str, option("N|NAME", "The channel that records the LED.")] = "1",
    screen_channel: Annotated[str, option("N|NAME", "The channel of the light sensor on the screen.")] = "2",
    led_on: Annotated[
        Literal["high", "low"] | None,
        typer.Option(help="The level of the LED's channel while it is on. By default it is detected."),
    ] = None,
) -> None:
    """Measure the glass-to-glass delay of a real video chain, from a recording of an LED and a light sensor."""
    from analysis.sensors.delay import measure_delays
    from analysis.sensors.delay_outputs import delays_csv, plot_delays, summary_rows
    from analysis.sensors.trace import read_led_and_screen

    if out.suffix.lower() != ".csv":
        raise InputError(f"{out} does not end in .csv. Give --out a name such as delays.csv.")
    plot = out.with_suffix(".png")
    led, screen = read_led_and_screen(trace, (led_channel, screen_channel), sample_hz=sample_hz)
    with writing(out, plot) as outputs:
        delays = measure_delays(led, screen, trace, led_on)
        outputs.write_text(out, delays_csv(delays))
        outputs.save_figure(plot, plot_delays(led, screen, delays, title=f"Glass-to-glass delay in {trace.name}"))
    heading = ("Trace", f"{trace.name}, {led.sampling}")
    names = [("Channels", f"{led.name} (LED), {screen.name} (screen)")] if led.name and screen.name else []
    print_table(heading, [*names, *summary_rows(delays), ("Wrote", f"{out} and {plot}")])
