import pytest

from tests.critfps.skipper import scenes
from tests.critfps.video.files import SMALL


@pytest.fixture
def skip(cli):
    """With 339 pixels to the degree, the speeds of a 339 Hz clip read as pixels a frame."""

    def run(video, *options):
        return cli("skip", video, "--exposure-ms", 2.5, "--pixels-per-degree", 339, *options)

    return run


@pytest.fixture
def pan(tmp_path):
    return scenes.write_video(tmp_path / "pan.mp4", scenes.pan(3, size=SMALL))
