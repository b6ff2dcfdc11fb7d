"""How long the installed commands take, beside starting Python and importing what analysis needs.

Run from the project's root: python -m benchmarks.commands
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from critfps_cli.console import print_table
from tests.analysis.ratings.panels import panel

COMMAND = str(Path(sys.executable).with_name("critfps"))
IMPORTS = (
    "import gc; gc.set_threshold(100_000)\n"  # as analyze does
    "import pandas, pingouin, statsmodels.regression.mixed_linear_model, matplotlib.figure, jinja2, pydantic, typer"
)


def cost(arguments: list[str], folder: str) -> tuple[float, float]:
    """Seconds, and the main process's peak memory in MB."""
    start_s, peak_bytes = time.perf_counter(), 0
    process = psutil.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak_bytes = max(peak_bytes, process.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0, arguments
    return time.perf_counter() - start_s, peak_bytes / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, trials in (("short", 15), ("long", 150)):
            Path(folder, f"{name}.toml").write_text(f'[procedure]\nmethod = "bayesian"\ntrials_per_set = {trials}')
        # As many people, videos and ratings as LIVE-YT-HFR has.
        clips = dict.fromkeys(map(str, range(80)), 0.05)
        ratings = panel(1, 85, costs=clips, rates_hz=(24, 30, 60, 82, 98, 120), share=0.533)
        ratings.to_csv(Path(folder, "ratings.csv"), index=False)
        baseline_s = min(cost([sys.executable, "-c", IMPORTS], folder)[0] for _ in range(2))
        rows = [["baseline: import the libraries of analyze", f"{baseline_s:.2f}", "1.00", "", ""]]
        for line in (
            "--help",
            "predict --speed-deg-s 24.2 --exposure-ms 15",
            "demo",
            "simulate --participants 10 --out ten",
            "analyze ten --out results",
            "simulate --participants 100 --out hundred",
            "analyze hundred --out results",
            "analyze ratings.csv --out results",
            "plan",
            "simulate short.toml --participants 1 --out short",
            "status short",
            "simulate long.toml --participants 1 --out long",
            "status long",
        ):
            seconds, peak_mb = cost([COMMAND, *line.split()], folder)
            beyond = f"{seconds - baseline_s:.2f}" if line.startswith("analyze") else ""
            rows.append([line, f"{seconds:.2f}", f"{seconds / baseline_s:.2f}", beyond, f"{peak_mb:.0f}"])
    print_table(["command", "seconds", "ratio", "beyond the imports (s)", "peak MB"], rows)


if __name__ == "__main__":
    main()
