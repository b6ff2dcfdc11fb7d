"""Draws the recipes' pictures from their study files. Run from the project's root: python docs/images/recipes.py"""

import re
import tomllib
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from experiment.study.scenes import scene_of
from experiment.study.settings import Study
from experiment.variables import variable_of

# For each recipe: the two levels to show, the time at which to begin, and the columns of pixels to keep.
VIEWS = {
    "line": ((30, 144), 0.53, (880, 1040)),
    "film": ((24, 60), 0.43, (770, 1040)),
    "jitter": ((0, 13), 0.2, (720, 1240)),
}
SHOWN_S = 0.2

folder = Path(__file__).parent
texts = re.findall(r"```toml\n(.*?)```", (folder.parent / "recipes.md").read_text("utf-8"), re.S)
for (name, (levels, start_s, (left_px, right_px))), text in zip(VIEWS.items(), texts, strict=True):
    study = Study.model_validate(tomllib.loads(text))
    used, variable, size_px = study.used_sets[-1], variable_of(study), study.display.geometry.size_px
    figure = Figure(figsize=(10, 3), layout="constrained")
    still, *stacks = figure.subplots(1, 3)
    for axes, level in zip(stacks, levels, strict=True):
        plan = variable.frame_plan(study, level, "picture")
        scene = scene_of(study, "", used.speed_deg_s, used.exposure_at_ms(plan.rate_hz))
        frames = range(round(SHOWN_S * plan.rate_hz) + 1)
        images = [scene.frame(start_s + plan.moment_s(frame)).image(size_px)[:, left_px:right_px] for frame in frames]
        times_ms = [1000 * plan.due_s(frame) for frame in range(len(frames) + 1)]
        rows = np.array([image[size_px[1] // 2 - 40] for image in images])
        axes.pcolormesh(np.arange(left_px, right_px + 1), times_ms, rows, cmap="gray", vmin=0, vmax=255)
        axes.set(title=f"{variable.label} {level} {variable.unit}", xlabel="place (px)", ylabel="time (ms)")
        axes.set(ylim=(1000 * SHOWN_S, 0), facecolor="black")
        if level == levels[0]:
            half_px = max(100, (right_px - left_px) // 2)
            still.imshow(images[1][size_px[1] // 2 - half_px :][: 2 * half_px], cmap="gray", vmin=0, vmax=255)
            still.set(title=f"{used.speed_deg_s:g} deg/s", xticks=[], yticks=[])
    figure.savefig(folder / f"recipe_{name}.png", dpi=100)
