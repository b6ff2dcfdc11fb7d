"""How often the 95% interval of `link`'s mean delay covers the long-run mean, and how much `estimate` carries.

Run from the project's root: python -m benchmarks.link_intervals [TRACE ...]

The long-run mean is that of all seeds together. Each trace adds a link, and a comparison with the known capacity.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import critfps
from critfps.link.network.rate_trace import read_rate_trace
from critfps.link.report.table import result_row
from critfps.link.scenario import LinkConfig, parse_scenario
from critfps.link.simulation.comparison import compare
from critfps.link.simulation.runs import draw_runs, read_link
from critfps.video.clip import Clip, inspect_clip
from critfps.video.viewing import ViewingConditions
from critfps_cli.console import print_table
from tests.critfps.link import clips
from tests.critfps.link.experiments import ExactCoder, start

SEEDS = 40
RUNS = 6
EVENTS = 20
CAPTURE_HZ = 30
LINKS = {
    "constant": "",
    "3% loss": "rate_kbit_s = 300\nloss_share = 0.03\npropagation_ms = 30",
    "long fades": "rate_kbit_s = 300\nfading = { rate_kbit_s = 60, mean_good_s = 4, mean_bad_s = 2 }",
    "rare outages": "rate_kbit_s = 300\nfading = { rate_kbit_s = 0, mean_good_s = 5, mean_bad_s = 0.4 }",
}


def coverage_cells(clip: Clip, link: str) -> list[str]:
    viewing, rows = ViewingConditions(model=critfps.load_model(), exposure_ms=5, pixels_per_degree=20), []
    for seed in range(SEEDS):
        text = f"seed = {seed}\nruns = {RUNS}\n[events]\ncount = {EVENTS}\n[link]\n{link}\n[variants.a]\nqp = 20"
        scenario = parse_scenario(text)
        comparison = compare(clip, viewing, draw_runs(scenario, read_link(scenario, Path()), CAPTURE_HZ))
        row = result_row(comparison.results[0], comparison)
        rows.append([row[f"delay_mean{end}_ms"] for end in ("", "_low", "_high")])
    means_ms, lows_ms, highs_ms = np.transpose(rows)
    covered = (lows_ms <= means_ms.mean()) & (means_ms.mean() <= highs_ms)
    usual = f"{np.nanmedian(lows_ms):.0f} to {np.nanmedian(highs_ms):.0f}"
    return [f"{means_ms.mean():.0f}", usual, str(covered.sum()), str(np.isnan(lows_ms).sum())]


def carried_share(trace: Path, hz: int) -> float:
    """Over the whole trace, with an encoder that uses every bit that it is given."""
    capacity, carried_bytes = read_rate_trace(trace), []
    for control in ("estimate", "known"):
        run = start(capacity, ExactCoder(), hz=hz, link=LinkConfig(propagation_ms=20), control=control)
        run.loop.run_until(capacity.period_s)
        carried_bytes.append(sum(packet.size_bytes for packet in run.packets))
    return carried_bytes[0] / carried_bytes[1]


def main() -> None:
    warnings.simplefilter("ignore")
    traces = [Path(name) for name in sys.argv[1:]]
    links = LINKS | {path.name: f"trace = {json.dumps(str(path))}" for path in traces}
    with tempfile.TemporaryDirectory() as folder:
        clip = inspect_clip(clips.write_clip(Path(folder, "pan.avi"), clips.pan(30, 1.3, (64, 48)), CAPTURE_HZ), None)
        rows = [[name, *coverage_cells(clip, link)] for name, link in links.items()]
    print_table(["link", "mean delay (ms)", "usual interval", f"covers, of {SEEDS}", "empty"], rows)
    for path in traces:
        shares = ", ".join(f"{carried_share(path, hz):.0%} at {hz} Hz" for hz in (25, 60, 240))
        print(f"On {path.name}, estimate carries this share of what known does: {shares}.")


if __name__ == "__main__":
    main()
