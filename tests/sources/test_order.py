import numpy as np
import pyarrow as pa

from uod_ray.execution.images import Images, order_of_pass
from uod_ray.sources.order import reading_order, stretch_starts

IN_ORDER = [
    "/set/a.jpg",
    "tar.xz://512+70/z.jpg::/set/b.tar.xz",
    "tar.xz://10240+70/line\nbreak.jpg::/set/b.tar.xz",
    "video://0+-2+-2+1/frame_000000::/set/c.mp4",
    "video://9+-2+7+1/frame_000009::/set/c.mp4",
    "video://18+16+16+1/frame_000018::/set/c.mp4",
    "video://20+16+18+1/frame_000020::/set/d.mp4",
    "s3://bucket/1+2/e.jpg",
]


def test_members_are_read_in_their_containers_order_and_not_by_name():
    shuffled = np.random.default_rng(0).permutation(IN_ORDER).tolist()
    assert [shuffled[at] for at in reading_order(shuffled)] == IN_ORDER
    assert len(reading_order([])) == len(stretch_starts([])) == 0


def test_only_the_frames_after_one_key_frame_form_a_stretch():
    assert stretch_starts(IN_ORDER).tolist() == [0, 1, 2, 3, 5, 6, 7]


def test_a_pass_keeps_a_shard_s_images_together_and_follows_the_containers():
    images = Images(pa.table({"uri": IN_ORDER[::-1]}), pa.table({}), {}, {}, 500, "")
    order, starts = order_of_pass(images, np.arange(1, 8))
    assert (order.tolist(), starts.tolist()) == ([7, 6, 5, 4, 3, 2, 1], [0, 1, 2, 3, 5, 6])
    shards = pa.array(["a", "a", "z", "a", "a", None, None, "z"])
    assert order_of_pass(images, np.arange(8), shards)[0].tolist() == [7, 2, 6, 5, 4, 3, 1, 0]
