"""What can be shown. A `Source` is a source of frames, and has nothing to do with the column `source` of the data.

A new pattern is a `Source` with a place in `SOURCES`, and its name and its own keys in `settings.Stimulus`.
"""

from experiment.sources.bar import BarSource
from experiment.sources.grating import GratingSource
from experiment.sources.picture import PictureSource
from experiment.sources.source import Source

SOURCES: dict[str, type[Source]] = {"bar": BarSource, "grating": GratingSource, "image": PictureSource}
"""By the study file's `pattern`."""
