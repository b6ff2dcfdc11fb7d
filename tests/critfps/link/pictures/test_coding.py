import cv2
import numpy as np
import pytest

from critfps.link.pictures.codec import PLAIN_STREAM_PARAMS, H264Decoder, H264Encoder, PixelBox, luma
from critfps.link.pictures.region import TemplateTracker, box_from_shares, paste
from tests.critfps.link import clips

PICTURES = [clips.yuv(grey) for grey in clips.pan(40, 1.3)]


@pytest.mark.parametrize("qp", [14, 26, 38])
def test_a_frames_own_quantiser_gives_the_sizes_of_x264s_constant_one(qp):
    encoder = H264Encoder(160, 96)
    sizes_bits = [8 * len(encoder.encode(picture, qp=qp, intra=False)) for picture in PICTURES]
    plain_bits = clips.plain_x264_bits(PICTURES, {"qp": str(qp), "x264-params": f"{PLAIN_STREAM_PARAMS}:ipratio=1"})
    assert sum(sizes_bits[1:]) == pytest.approx(plain_bits[1:].sum(), rel=0.04)
    assert 3000 < plain_bits[0] - sizes_bits[0] < 7000  # x264's note about itself is not sent


def test_a_lost_frame_damages_the_picture_until_an_intra_frame():
    encoder, decoder = H264Encoder(160, 96), H264Decoder()
    frames = [encoder.encode(picture, qp=20, intra=index == 10) for index, picture in enumerate(PICTURES[:13])]
    psnr_db = {
        index: cv2.PSNR(decoder.decode(frames[index]), luma(PICTURES[index])) for index in range(13) if index != 4
    }
    assert [index for index, value in psnr_db.items() if value < 35] == [5, 6, 7, 8, 9]
    assert H264Decoder().decode(frames[1]) is None


@pytest.mark.parametrize("budget_kbit", [3, 10])
def test_rho_control_misses_budgets_by_less_than_a_one_frame_buffer(budget_kbit):
    ours, theirs = (method(PICTURES, budget_kbit) for method in (clips.rho_bits, clips.one_frame_buffer_bits))
    assert clips.mean_miss(ours, budget_kbit) < min(0.2, clips.mean_miss(theirs, budget_kbit))


def test_rho_control_meets_the_budget_of_intra_frames_and_at_a_cut():
    assert clips.mean_miss(clips.rho_bits(PICTURES[:12], 15, intra_only=True), 15) < 0.1
    cut = [*PICTURES[:10], clips.yuv(clips.texture(96, 160, seed=1))]
    assert clips.rho_bits(cut, 10)[-1] == pytest.approx(10_000, rel=0.3)


def test_the_box_follows_an_object_over_a_still_background_and_stays_when_it_is_gone():
    background, thing = clips.texture(180, 320), clips.texture(32, 32, seed=3)

    def scene(left_px, top_px):
        picture = background.copy()
        picture[top_px : top_px + 32, left_px : left_px + 32] = thing
        return picture

    tracker = TemplateTracker(PixelBox(32, 32, 48, 48), scene(40, 40))
    boxes = [tracker.track(scene(40 + 6 * step, 40 + 2 * step)) for step in range(30)]
    assert boxes == [PixelBox(32 + 6 * step, 32 + 2 * step, 48, 48) for step in range(30)]
    assert tracker.track(np.full_like(background, 90)) == boxes[-1]


def test_a_box_is_even_and_inside_and_is_pasted_in_every_plane():
    box = box_from_shares([0.49, 0.51, 0.51, 0.49], 102, 54)
    assert box == PixelBox(50, 28, 52, 26)
    target = np.zeros((81, 102), np.uint8)
    paste(np.full_like(target, 200), target, box)
    changed = (cv2.cvtColor(target, cv2.COLOR_YUV2BGR_I420) != cv2.cvtColor(0 * target, cv2.COLOR_YUV2BGR_I420)).any(2)
    assert changed[box.slices].all() and changed.sum() == 52 * 26 and (target > 0).sum() == 52 * 26 * 1.5
