import io
import random
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np
import pytest
from hypothesis import given, settings

from tests.formats.samples import damage, damaged, encode, photo, write
from tests.s3 import BUCKET
from tests.sources.containers import LOSSLESS, panning, pixels_of, video
from uod_ray.errors import InputError
from uod_ray.formats import limits
from uod_ray.formats.images.decode import UnreadableImage
from uod_ray.sources import videos
from uod_ray.sources.listing import list_images
from uod_ray.sources.order import stretch_starts
from uod_ray.sources.source import ListingOptions
from uod_ray.store.location import Location

FRAMES = panning(30)
OPEN_GROUPS = {"x264-params": "open-gop=1:keyint=8:bframes=3:b-adapt=0:scenecut=0"}
CODINGS = {
    "a.mp4": {"g": 8},
    "open.mp4": OPEN_GROUPS,
    "refresh.mp4": {"x264-params": "intra-refresh=1:keyint=8:bframes=0"},
    "trimmed.mov": {"format": "mov", "g": 8, "first": -11},
    "hevc.mp4": {"codec": "libx265", "x265-params": "log-level=none:keyint=8:pools=none"},
    "a.mkv": {"format": "matroska", **OPEN_GROUPS},
    "a.webm": {"format": "webm", "codec": "libvpx-vp9", "g": 8, "deadline": "realtime"},
    "a.ts": {"format": "mpegts", "g": 8},
    "a.flv": {"format": "flv", "g": 8},
    "h264.avi": {"format": "avi", **OPEN_GROUPS},
    "mjpeg.avi": {"format": "avi", "codec": "mjpeg", "pixel_format": "yuvj420p"},
    "a.mpg": {"format": "mpeg", "codec": "mpeg2video", "g": 8, "bf": 2, "rate": 25},
    "a.h264": {"format": "h264", "g": 8},
    "a.mjpeg": {"format": "mjpeg", "codec": "mjpeg", "pixel_format": "yuvj420p"},
}


def every_frame(source):
    return list_images(source, None, ListingOptions(fps=0))


def plainly_decoded(path):
    with av.open(str(path)) as file:
        return [videos._rgb(frame) for frame in file.decode(video=0)]


@pytest.mark.parametrize("name", CODINGS)
def test_frames_read_in_any_order_are_those_of_decoding_from_the_start(tmp_path, name):
    path = write(tmp_path / name, video(FRAMES, **CODINGS[name]))
    expected, listing = plainly_decoded(path), every_frame(path)
    assert len(expected) == 30 + CODINGS[name].get("first", 0)
    assert (listing.names, listing.skipped) == ([f"frame_{at:06}" for at in range(len(expected))], {})
    entries = list(listing)
    order = list(range(len(entries)))
    for at in [*order, *order[::7], *random.Random(0).sample(order, len(order))]:
        np.testing.assert_array_equal(pixels_of(entries[at].location), expected[at])


def test_a_lossless_video_gives_its_pictures_exactly_also_from_a_store(tmp_path, store):
    store.put("set/clip.mkv", data := video(FRAMES[:12], **LOSSLESS))
    write(tmp_path / "set/clip.mkv", data)
    for root in (f"{tmp_path}/set", f"s3://{BUCKET}/set"):
        for source, prefix in (
            (root, "clip.mkv/"),
            (f"{root}/clip.mkv", ""),
            ([f"{root}/clip.mkv"], "clip.mkv/"),
        ):
            listing = list_images(source, None, ListingOptions(fps=2))
            assert listing.names == [f"{prefix}frame_{at:06}" for at in (0, 5, 10)]
            np.testing.assert_array_equal([pixels_of(entry.location) for entry in listing], FRAMES[:12:5])


@pytest.mark.parametrize(
    ("rate", "fps", "numbers"),
    [
        (10, 1, [0, 10, 20]),
        (30, 3, [0, 10, 20]),
        (Fraction(25, 2), 1, [0, 13, 25]),
        (10, 0.4, [0, 25]),
        (10, 50, range(30)),
    ],
)
def test_the_first_frame_of_each_period_is_taken_with_its_time(tmp_path, rate, fps, numbers):
    path = write(tmp_path / "a.mkv", video(FRAMES, rate=rate, **LOSSLESS))
    listing = list_images(path, None, ListingOptions(fps=fps))
    assert listing.names == [f"frame_{number:06}" for number in numbers]
    assert listing.files["time"].to_pylist() == pytest.approx([float(n / rate) for n in numbers], abs=0.001)


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_frame_is_turned_upright(tmp_path, degrees, mirrored):
    coding = {"format": "mov", "codec": "png", "pixel_format": "rgb24", "turn": (degrees, mirrored)}
    [entry] = list_images(write(tmp_path / "a.mov", video(FRAMES[:2], **coding)))
    upright = np.rot90(FRAMES[0], degrees // 90)
    np.testing.assert_array_equal(pixels_of(entry.location), upright[:, ::-1] if mirrored else upright)


@pytest.mark.parametrize("name", ["a.mp4", "open.mp4", "h264.avi"])
@pytest.mark.parametrize("fps", [0, 3])
def test_workers_that_share_a_video_by_stretches_decode_a_frame_at_most_twice(
    tmp_path, monkeypatch, name, fps
):
    path = write(tmp_path / name, video(FRAMES, **CODINGS[name]))
    uris = list_images(path, None, ListingOptions(fps=fps)).files["uri"].to_pylist()
    decoded, decode = Counter(), videos._OpenVideo._frames_of

    def counting(self, packet):
        decoded.update([packet.pts] if packet else [])
        return decode(self, packet)

    monkeypatch.setattr(videos._OpenVideo, "_frames_of", counting)
    starts, workers = stretch_starts(uris), [videos._FrameCursor(Location.of(path)) for _ in range(3)]
    assert len(starts) >= 3
    for turn, (start, stop) in enumerate(pairwise([*starts, len(uris)])):
        for uri in uris[start:stop]:
            workers[turn % 3].read(Location(uri).member)
    assert len(decoded) >= len(uris) and max(decoded.values()) <= 2


def sound_frames(listing):
    found = {}
    for name, location, _ in listing:
        try:
            found[int(name[-6:])] = pixels_of(location)
        except UnreadableImage as error:
            assert "is damaged at this frame" in str(error)
    return found


@pytest.mark.parametrize("name", ["a.mkv", "a.flv", "mjpeg.avi", "pieces.mp4"])
def test_a_video_that_was_cut_short_is_named_and_keeps_its_first_frames(tmp_path, name):
    data = video(FRAMES, **CODINGS.get(name, {"g": 8, "fragmented": True}))
    expected = plainly_decoded(whole := write(tmp_path / "whole" / name, data))
    with av.open(str(whole)) as file:
        packet = next(p for p in file.demux() if p.is_keyframe and p.pts * p.time_base > 1.5)
    write(tmp_path / "set" / name, data[: packet.pos + packet.size // 2])
    write(tmp_path / "set/empty.mp4", b"")
    listing = every_frame(tmp_path / "set")
    assert listing.skipped.keys() == {name, "empty.mp4"}
    assert all(reason.startswith("damaged video") for reason in listing.skipped.values())
    found = sound_frames(listing)
    assert set(range(12)) <= found.keys() <= set(range(20))
    assert all(np.array_equal(pixels, expected[number]) for number, pixels in found.items())


def test_damage_inside_a_video_costs_the_frames_up_to_the_next_key_frame(tmp_path):
    data = video(FRAMES, g=10, bf=0, sc_threshold=0)
    expected = plainly_decoded(write(tmp_path / "whole.mp4", data))
    with av.open(io.BytesIO(data)) as file:
        packet = list(file.demux())[14]
    broken = data[: packet.pos] + b"\xff" * packet.size + data[packet.pos + packet.size :]
    listing = every_frame(write(tmp_path / "a.mp4", broken))
    for found in (sound_frames(listing), sound_frames(list(listing)[::-1])):
        assert sorted(found) == [*range(14), *range(20, 30)]
        assert all(np.array_equal(pixels, expected[number]) for number, pixels in found.items())


def test_a_hole_in_a_matroska_file_is_named(tmp_path):
    data = video(panning(120, 16, 16), **LOSSLESS)
    third = len(data) // 3
    listing = every_frame(write(tmp_path / "a.mkv", data[:third] + bytes(2000) + data[third + 2000 :]))
    assert listing.skipped["a.mkv"].startswith("damaged video") and 40 < len(listing) < 120


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "h264.avi", "a.ts"])
def test_any_damage_gives_frames_or_our_own_error(tmp_path, name, capfd):
    data = video(FRAMES[:10], **CODINGS[name])

    @settings(max_examples=30)
    @given(damage)
    def check(edits):
        kept = [(place, len(new), new) for place, _, new in edits]
        for broken in (damaged(data, edits), damaged(data, kept)):
            try:
                for entry in every_frame(write(tmp_path / name, broken)):
                    assert pixels_of(entry.location).shape[2] == 3
            except InputError as error:
                assert name in str(error) or isinstance(error, UnreadableImage)

    check()
    assert capfd.readouterr().err == ""


def test_a_playlist_under_a_video_s_name_opens_no_other_file(tmp_path):
    write(tmp_path / "private.mp4", video(FRAMES[:2]))
    with pytest.raises(InputError, match="a format that is not read"):
        list_images(write(tmp_path / "a.mp4", "ffconcat version 1.0\nfile private.mp4\n"))


@pytest.mark.parametrize(
    ("module", "limit", "value", "message"),
    [
        (videos, "MAX_FRAMES", 29, "limit of 29 frames"),
        (limits, "MAX_MEMBERS", 29, "limit of 29 frames at this images.fps"),
        (limits, "MAX_PIXELS", 64 * 48 - 1, "above the limit of 0 megapixels"),
    ],
)
def test_a_video_over_a_limit_is_refused(tmp_path, monkeypatch, module, limit, value, message):
    path = write(tmp_path / "a.mp4", video(FRAMES))
    monkeypatch.setattr(module, limit, value + 1)
    assert len(every_frame(path)) == 30
    monkeypatch.setattr(module, limit, value)
    with pytest.raises(InputError, match=message):
        every_frame(path)


def test_videos_beside_photos_are_entered_on_request(tmp_path):
    write(tmp_path / "a.mp4", video(FRAMES[:3]))
    write(tmp_path / "b.jpg", encode(photo(), "JPEG"))
    listing = list_images(tmp_path)
    assert listing.names == ["b.jpg"] and "images.videos=true" in listing.skipped["a.mp4"]
    listing = list_images(tmp_path, None, ListingOptions(videos=True))
    assert listing.files.select(["name", "time"]).to_pydict() == {
        "name": ["a.mp4/frame_000000", "b.jpg"],
        "time": [0, None],
    }


def test_a_replaced_video_is_read_anew(tmp_path):
    for frames in (FRAMES[:3], FRAMES[20:24]):
        [entry] = list_images(write(tmp_path / "a.mkv", video(frames, **LOSSLESS)))
        np.testing.assert_array_equal(pixels_of(entry.location), frames[0])


def test_real_videos(test_data):
    folder = test_data / "media/video"
    listing = list_images(folder)
    assert listing.skipped == {}
    counts = Counter(name.partition("/")[0] for name in listing.names)
    assert counts == {"car-detection.mp4": 31, "drone.mp4": 11, "phone_rotated.mov": 1}
    assert len(every_frame(folder / "drone.mp4")) == 301
    found = {name: location for name, location, _ in listing}
    assert pixels_of(found["car-detection.mp4/frame_000113"]).shape == (432, 768, 3)
    assert pixels_of(found["drone.mp4/frame_000300"]).shape == (512, 640, 3)
    with av.open(str(folder / "phone_rotated.mov")) as file:
        stored = next(file.decode(video=0))
        upright = np.rot90(stored.to_ndarray(format="rgb24"), stored.rotation // 90)
    seen = pixels_of(found["phone_rotated.mov/frame_000000"])
    assert seen.shape == (1280, 720, 3) and np.abs(seen.astype(int) - upright).mean() < 2
