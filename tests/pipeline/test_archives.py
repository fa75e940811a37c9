import os

from tests.formats.samples import write
from tests.pipeline.small import FREE, picture
from tests.sources.test_archives import pack
from uod_ray import Config, discover

CONFIG = Config("deep", images={"archives": True}, **FREE)


def by_number(run):
    return {row.pop("image")[-6:-4]: row for row in run.objects.to_pylist()}


def test_archives_and_odd_names_give_the_boxes_of_a_folder_and_export(private_ray, tmp_path):
    files = [(f"{number}.png", picture(number)) for number in range(10, 22)]
    for name, content in files:
        write(tmp_path / "plain" / name, content)
    packed = tmp_path / os.fsdecode(b"f\xeate")
    for at, kind in enumerate(["a.tar", "a.tar.gz", "deflated.zip"]):
        write(packed / kind, pack(kind, [(f"../{name}", content) for name, content in files[at::4]]))
    for name, content in files[3::4]:
        write(packed / os.fsdecode(b"caf\xe9" + name.encode()), content)
    write(packed / "cut.zip", pack("stored.zip", files)[:-40])
    write(packed / "clip.mp4", b"")

    plain, run = (discover(source, f"{source}-run", CONFIG) for source in (tmp_path / "plain", packed))
    assert by_number(run) == by_number(plain) and len(run.objects) == 12
    assert {"a.tar/10.png", "deflated.zip/12.png", "caf%E913.png"} < set(run.images["image"].to_pylist())
    assert run.skipped["image"].to_pylist() == ["clip.mp4", "cut.zip"]
    assert len((run.location / "archives").children()) == 2
    assert run.export("yolo", tmp_path / "yolo") == 12
    assert sorted(path.read_bytes() for path in tmp_path.glob("yolo/images/*")) == sorted(
        dict(files).values()
    )
