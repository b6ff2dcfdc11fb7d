"""Run as a script: PsychoPy saves the monitors that the tests import, and prints its own curves for the fitted ones."""

import json

import numpy as np
from psychopy import monitors

LEVELS = monitors.DACrange(9)


def light(levels):
    """Grey, red, green and blue."""
    return 0.5 + np.outer([120, 25, 85, 10], (levels / 255) ** 2.3)


def save(name, **fields):
    monitor = monitors.Monitor(name, width=53.1, distance=65)
    monitor.setSizePix([2560.0, 1440.0])  # Monitor Center stores every number as a float
    for field, value in fields.items():
        getattr(monitor, f"set{field}")(value)
    monitor.save()
    return monitor


def grid(*rows):
    return np.array(rows * (4 // len(rows)), "f")


fitted = grid([0.5, 120.5, 2.3], [0.5, 25.5, 2.2], [0.5, 85.5, 2.4], [0.5, 10.5, 2.5])
measured = {"LevelsPre": LEVELS, "LumsPre": light(LEVELS)}
lab = save("lab", **measured, GammaGrid=fitted, CalibDate=1_715_774_400.0)
lab.newCalib("2019_01_01 12:00", width=40, distance=50, gamma=1.8)
lab.setCalibDate(1_546_344_000.0)
lab.save()
renamed = save("renamed")
renamed.newCalib("old \\1\nroom", width=40)
renamed.setCalibDate(1_546_344_000.0)
renamed.save()

save("interpolated", **measured, LineariseMethod=3)
save("fractions", LevelsPre=LEVELS / 255, LumsPre=light(LEVELS)[:1])
save("thirty levels", LevelsPre=monitors.DACrange(30), LumsPre=light(monitors.DACrange(30)))
save("coarse photometer", LevelsPre=monitors.DACrange(18), LumsPre=np.floor(light(monitors.DACrange(18))))
save("falling", LevelsPre=LEVELS, LumsPre=light(LEVELS)[:, [0, 1, 2, 4, 3, 5, 6, 7, 8]], GammaGrid=fitted)
save("half", LevelsPre=LEVELS[:5], LumsPre=light(LEVELS[:5]))
save("relative", LevelsPre=LEVELS, LumsPre=light(LEVELS) / 120.5)
save("only guns read", LevelsPre=LEVELS, LumsPre=light(LEVELS)[1:])
save("retyped", **measured, GammaGrid=grid([0.2, 300, 2.1]))
save("grid", GammaGrid=fitted)
save("printed grid", GammaGrid=str(fitted))
save("no black", GammaGrid=grid([0, 90, 2.1]))
save("no gamma", GammaGrid=grid([0.3, 90, 1]))
save("guns", GammaGrid=grid([0, 1, 1], [0, 1, 2.1], [0, 1, 2.15], [0, 1, 2.2]))
save("unlike guns", Gamma=[1.8, 2.2, 2.6])
save("lone", Gamma=np.float64(2.4))
save("impossible", Gamma=22, Width=0.53, SizePix=[1920, 0])
save("method 3 unread", GammaGrid=fitted, LineariseMethod=3)
save("method 4 unfitted", GammaGrid=fitted, LineariseMethod=4)
monitors.Monitor("new").save()

save("method 2", GammaGrid=fitted, LineariseMethod=2)
a, b = 0.1, 0.4 ** (1 / 2.3)
k = (120.5 - a) ** (1 / 2.3) - b
save("method 4", GammaGrid=grid([0.5, 120.5, 2.3, a, b, k]), LineariseMethod=4)
curves = {f"method {eq}": monitors.gammaFun(range(256), 0.5, 120.5, 2.3, eq, a, b, k).tolist() for eq in (2, 4)}
print(json.dumps(curves))
