import io

from PIL import Image

from tests.experiment.helpers import study_of
from tests.stimuli.literal import texture


def picture_study(picture=None, stimulus=(), **settings):
    Image.fromarray(texture(64, 48) if picture is None else picture).save(file := io.BytesIO(), "BMP")
    stimulus = {"pattern": "image", "image": "picture", **dict(stimulus)}
    return study_of(stimulus=stimulus, **settings).with_pictures({"picture": file.getvalue()})
