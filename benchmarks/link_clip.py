"""`critfps link` on a clip of yours: its time and memory, or what should give way on a fading link.

Run from the project's root, with the options that describe the clip:
    python -m benchmarks.link_clip speed CLIP --pixels-per-degree P
    python -m benchmarks.link_clip fading CLIP --pixels-per-degree P --rate-kbit-s R
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.commands import COMMAND, cost
from critfps.link.scenario import example_texts
from critfps_cli.console import print_table

SMALL_SCENARIO = "[camera]\nwidth_px = 320\n"


def speed(arguments: list[str], folder: Path) -> None:
    """The default comparison at a width of 320 pixels, with a quarter of its events and with all of them."""
    (folder / "small.toml").write_text(SMALL_SCENARIO)
    baseline_s, _ = cost([sys.executable, "-c", "import pandas, scipy.stats, matplotlib.figure"], str(folder))
    rows = [["baseline: import pandas, SciPy and Matplotlib", f"{baseline_s:.1f}", "1.0", ""]]
    for events in ("15", "60"):
        seconds, peak_mb = cost([*arguments, "--scenario", str(folder / "small.toml"), "--events", events], ".")
        rows.append([f"{events} events", f"{seconds:.1f}", f"{seconds / baseline_s:.1f}", f"{peak_mb:.0f}"])
    print_table(["run", "seconds", "ratio", "peak MB"], rows)


def fading(arguments: list[str], folder: Path) -> None:
    """The example's link and three rules, with Çizmeci's estimate and with a sender that is told the capacity."""
    text = example_texts()["fading"].partition("[variants.")[0]
    for control in ("estimate", "known"):
        for rule in ("quality", "frame_rate", "critical_first"):
            text += f'[variants."{control}, {rule}"]\ncontrol = "{control}"\ngives_way = "{rule}"\n'
    (folder / "fading.toml").write_text(text, "utf-8")
    subprocess.run([*arguments, "--scenario", str(folder / "fading.toml")], check=True)


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("speed", "fading"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        benchmark = speed if sys.argv[1] == "speed" else fading
        benchmark([COMMAND, "link", *sys.argv[2:], "--out", name], Path(name))
