"""Draws gallery.png. Run from the project's root: python docs/images/gallery.py"""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image, ImageOps

from experiment.study.scenes import scene_of
from experiment.study.settings import Study

LOOKS = {
    "the default bar": {},
    "bar_level = 90, background_level = 160": {"bar_level": 90, "background_level": 160},
    'edge_blur_deg = 1, gaze = "pursuit"': {"edge_blur_deg": 1.0, "gaze": "pursuit"},
    'pattern = "grating", cycles_per_deg = 0.3': {"pattern": "grating", "cycles_per_deg": 0.3},
    'direction = "down", gaze = "fixation"': {"direction": "down", "gaze": "fixation"},
    'pattern = "image"': {"pattern": "image", "image": "fractal"},
}
fractal = Image.effect_mandelbrot((960, 540), (-0.95, 0.15, -0.63, 0.33), 120)
ImageOps.colorize(fractal, "midnightblue", "white", "orange").save(file := io.BytesIO(), "PNG")
display = {"width_px": 960, "height_px": 540, "width_cm": 24.0, "gamma": 2.2}
study = Study.model_validate({"display": display, "conditions": LOOKS}).with_pictures({"fractal": file.getvalue()})

figure = Figure(figsize=(12, 5.1), layout="constrained")
for axes, name in zip(figure.subplots(2, 3).flat, LOOKS, strict=True):
    image = scene_of(study, name, 12.1, 15).frame(0.25).image(study.display.geometry.size_px)
    axes.imshow(image, cmap="gray", vmin=0, vmax=255)
    axes.set(title=name, xticks=[], yticks=[])
figure.savefig(Path(__file__).with_suffix(".png"), dpi=90)
