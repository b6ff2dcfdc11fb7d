"""Draws overview.png. Run from the project's root: python docs/images/overview.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import critfps
from experiment.simulation.population import Population
from experiment.simulation.sessions import draw_observers, simulate_session
from experiment.study.scenes import scene_of
from experiment.study.settings import Study

EXAMPLE = Path("results/simulated_example")
study, model = Study(), critfps.load_model(EXAMPLE / "model.json")
figure = Figure(figsize=(12, 3.3), layout="constrained")
stimulus, tracks, plane = figure.subplots(1, 3)

stimulus.imshow(scene_of(study, "", 72.5, 25).frame(0.2).image(study.display.geometry.size_px), cmap="gray")
stimulus.set(title="A moving bar, as a camera records it", xticks=[], yticks=[], xlabel="jerky or smooth?")

(observer,) = draw_observers(Population(study=study), 1)
answered = [each.trial for each in simulate_session(study, observer).answered if each.trial.kind == "test"]
for label, colour in zip("AI", ("black", "0.55"), strict=True):
    rates_hz = [trial.level for trial in answered if trial.stimulus_set.label == label]
    tracks.plot(rates_hz, ".-", color=colour, label=f"{study.set_of(label).speed_deg_s:g} deg/s")
tracks.set(title="Staircases find the threshold (simulated)", xlabel="answer", ylabel="frame rate (Hz)")

means = pd.read_csv(EXAMPLE / "thresholds.csv").groupby(["exposure_ms", "speed_deg_s"]).threshold_hz.mean()
for exposure_ms in (5, 15, 25):
    speeds = np.array(means[exposure_ms].index)
    (line,) = plane.plot(speeds, model.critical_rate_hz(speed_deg_s=speeds, exposure_ms=exposure_ms))
    plane.plot(means[exposure_ms], "o", color=line.get_color(), label=f"{exposure_ms} ms exposure")
plane.set(title="A model for frame skipping (simulated)", xlabel="speed (deg/s)", ylabel="critical rate (Hz)")

for axes in (tracks, plane):
    axes.legend(frameon=False, loc="lower right")
    axes.spines[["top", "right"]].set_visible(False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=100)
