import pytest

from tests.formats.samples import boxes_of, coco_json, run_on, voc_xml, write, zipped
from uod_ray.errors import InputError
from uod_ray.evaluation.image_index import ImageIndex
from uod_ray.evaluation.pairing import find_labels
from uod_ray.evaluation.truth import read_truth
from uod_ray.sources.archives import list_archive
from uod_ray.store.location import Location
from uod_ray.store.members import Member


def paired(truth):
    """Each image's label, which the files below name after themselves, and the number left over."""
    return {image: labels[0].name for image, labels in truth.labels.items()}, truth.extra


def pair_files(tmp_path, images, files, folder="photos", root="truth", stated=None):
    for number, file in enumerate(files):
        content = voc_xml((1, 1, 9, 9 + number), name=file, filename=(stated or {}).get(file, ""))
        write(tmp_path / root / f"{file}.xml", content)
    return paired(read_truth(tmp_path / root, run_on(tmp_path / folder, *images)))


def pair_rows(tmp_path, images, rows):
    table = "image,x0,y0,x1,y1,label\n" + "".join(f"{row},1,1,9,9,{row}\n" for row in rows)
    return paired(read_truth(write(tmp_path / "all.csv", table), run_on(tmp_path / "photos", *images)))


def test_labels_may_cover_more_or_fewer_images(tmp_path):
    assert pair_files(tmp_path, ["a.jpg", "b.jpg"], ["a", "c", "d"]) == ({"a.jpg": "a"}, 2)


def test_one_name_in_several_folders_keeps_its_own_labels(tmp_path):
    images = ["1.jpg", "cats/1.jpg", "dogs/1.jpg", "fish/1.jpg"]
    expected = {"1.jpg": "1", "cats/1.jpg": "cats/1", "dogs/1.jpg": "dogs/1"}
    assert pair_files(tmp_path, images, ["1", "cats/1", "dogs/1", "birds/1"]) == (expected, 1)


def test_parallel_trees_are_paired(tmp_path):
    images, files = ["images/train/1.jpg", "val/images/1.jpg"], ["labels/train/1", "val/labels/1"]
    assert pair_files(tmp_path, images, files, "set", "set") == (dict(zip(images, files, strict=True)), 0)


def test_a_run_on_one_split_does_not_take_another_split_s_labels(tmp_path):
    files = ["1", "train/1", "val/1", "val/2"]
    found = pair_files(tmp_path, ["1.jpg", "2.jpg"], files, "set/images/train", "set/labels")
    assert found == ({"1.jpg": "train/1"}, 3)


@pytest.mark.parametrize(
    ("ours", "theirs", "root"),
    [
        ("images/test", "labels/train2017", "labels"),
        ("valid/images", "train/labels", "train/labels"),
        ("images/day2", "labels/day1", "labels/day1"),
        ("images/day2", "labels/day1", ""),
    ],
)
def test_the_labels_of_a_neighbouring_folder_match_nothing(tmp_path, ours, theirs, root):
    write(tmp_path / "images/day1/7.jpg", "")
    write(tmp_path / theirs / "7.xml", voc_xml((1, 1, 9, 9), filename="7.jpg"))
    with pytest.raises(InputError, match=r"none of the 1 .* those of the folder '(train|day1)"):
        read_truth(tmp_path / root, run_on(tmp_path / ours, "7.jpg"))


def test_a_split_s_file_does_not_label_its_neighbour(tmp_path):
    write(tmp_path / "train/7.jpg", "")
    labels = write(tmp_path / "annotations/instances_train.json", coco_json({"7.jpg": [(1, 1, 9, 9)]}))
    with pytest.raises(InputError, match="those of the folder 'train', not of 'val'"):
        read_truth(labels, run_on(tmp_path / "val", "7.jpg"))


@pytest.mark.parametrize("folder", ["labels/voc", "copies", "export/labels"])
def test_a_folder_of_another_name_or_with_copies_is_no_neighbour(tmp_path, folder):
    for copy in ("copies/7.jpg", "export/images/7.jpg"):
        write(tmp_path / copy, "")
    assert pair_files(tmp_path, ["7.jpg"], ["7"], "images/val", folder) == ({"7.jpg": "7"}, 0)


@pytest.mark.parametrize("name", ["{}/001.xml", "{}/all.json", "{}.json"])
def test_a_name_in_many_folders_is_compared_with_few_of_them(tmp_path, monkeypatch, name):
    clips, compared, fit = [f"clip_{number}" for number in range(60)], [], ImageIndex._fit
    monkeypatch.setattr(ImageIndex, "_fit", lambda *arguments: compared.append(1) or fit(*arguments))
    for width, clip in enumerate(clips, 1):
        voc, coco = voc_xml((1, 1, width, 9), filename="001.jpg"), coco_json({"001.jpg": [(0, 0, width, 9)]})
        write(tmp_path / "truth" / name.format(clip), voc if name.endswith("xml") else coco)
    truth = read_truth(tmp_path / "truth", run_on(tmp_path / "photos", *(f"{c}/001.jpg" for c in clips)))
    assert boxes_of(truth) == {f"{clip}/001.jpg": [(0, 0, width, 9)] for width, clip in enumerate(clips, 1)}
    assert len(compared) <= 2 * len(clips)


def test_the_file_s_name_outweighs_a_stale_filename_inside(tmp_path):
    stated = {"a": "b.jpg", "b": "b.jpg", "copy": "a.jpg", "renamed": "c.jpg"}
    found = pair_files(tmp_path, ["a.jpg", "b.jpg", "c.jpg"], list(stated), stated=stated)
    assert found == ({"a.jpg": "a", "b.jpg": "b", "c.jpg": "renamed"}, 1)


def test_a_label_file_may_keep_the_image_s_suffix_or_be_named_after_a_doubled_one(tmp_path):
    images, files = ["a.jpg", "a.png", "b.jpg.webp"], ["a.jpg", "a.png", "b.jpg"]
    assert pair_files(tmp_path, images, files) == (dict(zip(images, files, strict=True)), 0)


def test_the_filename_inside_settles_a_tie(tmp_path):
    assert pair_files(tmp_path, ["a.jpg", "a.png"], ["a"], stated={"a": "a.png"}) == ({"a.png": "a"}, 0)


@pytest.mark.parametrize(
    "row", ["C:\\data\\sub\\a.b.jpg", "./sub/a.b.jpg", "a.b.jpg", "SUB/A.B.JPG", "a.b.png", "a.b"]
)
def test_a_row_finds_its_image_however_it_is_spelled(tmp_path, row):
    assert pair_rows(tmp_path, ["sub/a.b.jpg", "sub/a.jpg"], [row]) == ({"sub/a.b.jpg": row}, 0)


def test_a_no_break_space_in_a_name_is_a_space(tmp_path):
    assert list(pair_rows(tmp_path, ["my cat.jpg"], ["my\xa0cat.jpg"])[0]) == ["my cat.jpg"]


def test_the_closest_spelling_wins(tmp_path):
    images = ["a.jpg", "A.jpg", "a.png", "photos/a.jpg"]
    assert pair_rows(tmp_path, images, images) == ({image: image for image in images}, 0)


def test_another_file_with_the_same_stem_is_extra_where_the_rest_match_exactly(tmp_path):
    assert pair_rows(tmp_path, ["a.jpg", "b.jpg"], ["a.jpg", "b.png", "x/b.jpg"]) == ({"a.jpg": "a.jpg"}, 2)


def test_a_label_that_fits_two_images_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"1\.xml: '1' may be 'cats/1\.jpg' or 'dogs/1\.jpg'"):
        pair_files(tmp_path, ["cats/1.jpg", "dogs/1.jpg"], ["1"])


def test_two_different_labels_for_one_image_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"train/1\.xml.*val/1\.xml.*different labels for '1\.jpg'"):
        pair_files(tmp_path, ["1.jpg"], ["train/1", "val/1"])


def test_none_matched_is_an_error_that_shows_both_spellings(tmp_path):
    with pytest.raises(InputError, match=r"none of the 2 labelled images matched.*'x'.*'a\.jpg'"):
        pair_files(tmp_path, ["a.jpg"], ["x", "y"])


HASH = "9f8e7d6c5b4a39281706f5e4d3c2b1a0"


@pytest.mark.parametrize(
    ("image", "renamed"),
    [
        ("my cat (2).JPG", f"my-cat-2-_JPG.rf.{HASH}"),
        ("x/shot 1.25.png", f"shot-1-25_png.rf.{HASH}"),
        ("a.png", f"a_png.rf.{HASH}"),
        ("Größe 1.jpg", f"Gr-e-1_jpg.rf.{HASH}"),
        ("b.jpg", f"b_jpg.rf.{HASH}_jpg.rf.{HASH[::-1]}"),
        ("bob's cat (2).jpg", "0f1e2d3c-bobs_cat_2"),
        ("x/c d.jpg", "0f1e2d3c__c%20d"),
        ("0f1e2d3c-e.jpg", "12345678-0f1e2d3c-e"),
        ("f.jpg", f"0f1e2d3c-f_jpg.rf.{HASH}"),
        ("x/café #1.jpg", "caf%C3%A9%20%231"),
        ("x/g.jpg", "x__g"),
    ],
)
def test_an_image_that_a_tool_renamed_is_found(tmp_path, image, renamed):
    images = [image, "a.jpg", "e.jpg", "my cat 3.jpg"]
    assert pair_rows(tmp_path, images, [f"{renamed}.jpg"]) == ({image: f"{renamed}.jpg"}, 0)
    assert pair_files(tmp_path, images, [renamed], root="truth/train/labels") == ({image: renamed}, 0)


def test_a_renamed_image_in_doubt_costs_only_itself(tmp_path, capsys):
    files = [f"a_jpg.rf.{HASH}", f"a_jpg.rf.{HASH[::-1]}", "0f1e2d3c-b", "0f1e2d3c-c"]
    assert pair_files(tmp_path, ["a.jpg", "x/b.jpg", "y/b.jpg", "c.jpg"], files)[0] == {"c.jpg": files[3]}
    said = capsys.readouterr().err
    assert "different labels for 'a.jpg'" in said and "may be 'x/b.jpg' or 'y/b.jpg'" in said


@pytest.mark.parametrize("file", ["photos/{}/all.json", "set/{}/_annotations.json", "set/instances_{}.json"])
def test_each_split_s_own_file_labels_its_image_of_a_shared_name(tmp_path, file):
    for number, split in enumerate(("train", "valid"), 1):
        write(tmp_path / file.format(split), coco_json({"7.jpg": [(0, 0, 9, 9 * number)]}))
    folder, images = tmp_path / file.split("/")[0], ["train/7.jpg", "valid/7.jpg"]
    both = read_truth(folder, run_on(tmp_path / "photos", *images))
    assert boxes_of(both) == {"train/7.jpg": [(0, 0, 9, 9)], "valid/7.jpg": [(0, 0, 9, 18)]}
    assert boxes_of(read_truth(folder, run_on(tmp_path / "photos/valid", "7.jpg"))) == {
        "7.jpg": [(0, 0, 9, 18)]
    }


@pytest.mark.parametrize("name", ["{}/frame_000030.txt", "{}.mp4/frame_000030.txt", "{}.xml"])
def test_a_frame_takes_the_labels_of_its_own_video(tmp_path, name):
    clips = ["east", "west"]
    uris = {
        f"{c}.mp4/frame_000030": Member("video", f"/v/{c}.mp4", "frame_000030", (30, 0)).uri for c in clips
    }
    for number, clip in enumerate(clips):
        track = f'<track label="{number}"><box frame="30" xtl="1" ytl="1" xbr="9" ybr="9"/></track>'
        text = f"<annotations>{track}</annotations>" if name.endswith("xml") else f"{number} .5 .5 .1 .1"
        write(tmp_path / name.format(clip), text)
    found = find_labels(tmp_path, uris).annotations
    assert [found[image].labels[0].name for image in uris] == ["0", "1"]


def in_code_page(name, encoding, content):
    """A zip as Windows' Explorer packs it."""
    spelled = name.encode(encoding)
    return zipped({"?" * len(spelled): content}).replace(b"?" * len(spelled), spelled)


def test_names_that_a_zip_spells_in_a_code_page_are_refused_with_the_cure(tmp_path):
    labels = write(tmp_path / "labels.zip", in_code_page("ねじ.txt", "cp932", "0 .5 .5 .1 .1"))
    with pytest.raises(InputError, match="pack the zip again with UTF-8 names"):
        find_labels(labels, {"ねじ.jpg": "/photos/ねじ.jpg"})
    photos = Location.of(write(tmp_path / "photos.zip", in_code_page("болт.jpg", "cp866", "")))
    uris = {name: member.uri for name, member in list_archive(photos).files.items()} | {"b.jpg": "/b.jpg"}
    with pytest.raises(InputError, match="pack the zip again with UTF-8 names"):
        find_labels(
            write(tmp_path / "all.json", coco_json({"болт.jpg": [(1, 1, 9, 9)], "b.jpg": [(1, 1, 9, 9)]})),
            uris,
        )


def test_a_label_file_whose_name_is_not_utf8_finds_its_image(tmp_path):
    write(tmp_path / "truth/caf\udce9.txt", "0 .5 .5 .1 .1")
    assert list(read_truth(tmp_path / "truth", run_on(tmp_path, "caf%E9.jpg")).labels) == ["caf%E9.jpg"]
