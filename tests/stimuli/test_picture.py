import io

import numpy as np
import pytest
from PIL import Image

from stimuli.picture import UnusablePicture, fitted_picture
from tests.stimuli.literal import texture

RGB = texture(60, 40)


def saved(image, kind="PNG", **options):
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def test_a_picture_as_people_save_it_gives_the_same_pixels():
    turned, orientation = Image.fromarray(np.rot90(RGB)), Image.Exif()
    orientation[0x0112] = 6
    whole = Image.fromarray(RGB)
    for data in (
        saved(whole),
        saved(whole, "BMP"),
        saved(whole, "TIFF"),
        saved(whole, "WEBP", lossless=True),
        saved(whole.convert("RGBA")),
        saved(turned, exif=orientation),
    ):
        assert np.array_equal(fitted_picture(data, (60, 40)), RGB)
    grey = RGB[:, :, 0]
    for image in (Image.fromarray(grey).convert("RGB"), Image.fromarray(257 * grey.astype(np.uint16))):
        assert np.array_equal(fitted_picture(saved(image), (60, 40)), grey)


def test_another_size_fills_the_screen_and_is_not_stretched():
    rows, columns = np.mgrid[:300, :200]
    disc = (255 * (np.hypot(rows - 149.5, columns - 99.5) < 40)).astype(np.uint8)
    inside = fitted_picture(saved(Image.fromarray(disc)), (400, 200)) > 127
    assert (inside.any(0).sum(), inside.any(1).sum()) == pytest.approx((160, 160), abs=1)
    assert np.argwhere(inside).mean(0) == pytest.approx([99.5, 199.5], abs=0.5)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: b"<svg/>", "is not one of PNG"),
        (lambda: saved(Image.fromarray(RGB), "JPEG")[:900], "damaged"),
        (lambda: saved(Image.new("1", (10_000, 9000))), "80 million pixels"),
        (lambda: saved(Image.new("F", (9, 9)), "TIFF"), "no fixed range"),
    ],
)
def test_an_unusable_picture_is_refused_with_its_cause(make, cause):
    with pytest.raises(UnusablePicture, match=cause):
        fitted_picture(make(), (60, 40))
