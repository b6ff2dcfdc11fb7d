"""A home folder for PsychoPy's monitors."""

import sys


def monitor_folder(home, monkeypatch):
    for variable in ("HOME", "APPDATA"):
        monkeypatch.setenv(variable, str(home))
    folder = home / ("psychopy3" if sys.platform == "win32" else ".psychopy3") / "monitors"
    folder.mkdir(parents=True, exist_ok=True)
    return folder
