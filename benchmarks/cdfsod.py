"""`learn` on two sets of CD-FSOD (Fu et al., ECCV 2024), with its ten boxes a class. Repeat it to resume.

python -m benchmarks.cdfsod SHOTS OUT [--neu-det REPOSITORY] [--uodd REPOSITORY]

Each argument but OUT is the git directory of a repository on GitHub:
  SHOTS      Intellindust-AI-Lab/FSOD-VFM
  --neu-det  siddhartamukherjee/NEU-DET-Steel-Surface-Defect-Detection
  --uodd     LehiChiang/Underwater-object-detection-dataset
These sets are held out: choose nothing on them.
"""

import argparse
import csv
import json
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

from benchmarks import sets
from uod_ray import evaluate, learn

Label = tuple[str, str, float, float, float, float]
_UODD_CLASSES = {"0B": "seacucumber", "1B": "seaurchin", "2B": "scallop"}


@dataclass(frozen=True)
class Repository:
    folder: Path

    def read(self, path: str) -> bytes:
        return self._git("show", f"HEAD:{path}")

    def images(self, *folders: str) -> dict[str, str]:
        """Their paths, by name."""
        paths = self._git("ls-tree", "-r", "--name-only", "HEAD", *folders).decode().splitlines()
        return {PurePosixPath(path).name: path for path in paths if path.endswith(".jpg")}

    def _git(self, *words: str) -> bytes:
        return subprocess.run(
            ["git", "--git-dir", self.folder, *words], capture_output=True, check=True
        ).stdout


def read_shots(repository: Repository, name: str) -> list[Label]:
    shots = json.loads(repository.read(f"data/CDFSOD/{name}/annotations/10_shot_converted.json"))
    return [
        _label(PurePosixPath(shot["image"]).name, kind, *shot["bbox"])
        for kind in shots
        for shot in shots[kind]
    ]


def neu_det(repository: Repository, shots: list[Label]) -> tuple[dict[str, str], list[Label]]:
    """We lack the benchmark's test list, and take every fifth by name of the images that are no shots."""
    labels: list[Label] = []
    for image in sorted(repository.images("IMAGES").keys() - {shot[0] for shot in shots})[::5]:
        file = ElementTree.fromstring(repository.read(f"ANNOTATIONS/{PurePosixPath(image).stem}.xml"))
        for each in file.iter("object"):
            x0, y0, x1, y1 = (
                float(each.findtext(f"bndbox/{side}", "")) for side in ("xmin", "ymin", "xmax", "ymax")
            )
            labels.append((image, each.findtext("name", ""), x0, y0, x1, y1))
    return repository.images("IMAGES", "Validation_Images"), labels


def uodd(repository: Repository, shots: list[Label]) -> tuple[dict[str, str], list[Label]]:
    coco = json.loads(repository.read("annotations/coco/instances_test.json"))
    images = {image["id"]: image["file_name"] for image in coco["images"]}
    kinds = {kind["id"]: _UODD_CLASSES[kind["name"]] for kind in coco["categories"]}
    labels = [
        _label(images[each["image_id"]], kinds[each["category_id"]], *each["bbox"])
        for each in coco["annotations"]
    ]
    return repository.images("imgs"), labels


def measure(name: str, repository: Repository, shots: list[Label], out: Path) -> sets.Figures:
    paths, truth = (neu_det if name == "NEU-DET" else uodd)(repository, shots)
    (images := out / "images").mkdir(parents=True, exist_ok=True)
    for image in {label[0] for label in [*shots, *truth]}:
        if not (images / image).exists():
            (images / image).write_bytes(repository.read(paths[image]))
    # UODD's shots box about a quarter of their images' objects.
    run = learn(
        images, out / "run", examples=_write(out / "shots.csv", shots), partial=name == "UODD" or None
    )
    figures = evaluate(run, _write(out / "truth.csv", truth))
    return {
        "images": figures["images"],
        "segmenter": run.manifest["refine"] == "sam",
        "AP by class": figures["ap_by_class"],
        "AP50 by class": figures["ap50_by_class"],
    }


def _label(image: str, kind: str, x: float, y: float, width: float, height: float) -> Label:
    return image, kind, x, y, x + width, y + height


def _write(file: Path, labels: Iterable[Label]) -> Path:
    with file.open("w", newline="") as stream:
        csv.writer(stream).writerows([("image", "label", "x0", "y0", "x1", "y1"), *labels])
    return file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for argument in ("shots", "out", "--neu-det", "--uodd"):
        parser.add_argument(argument, type=Path)
    given, rows = parser.parse_args(), {}
    for name, folder in (("NEU-DET", given.neu_det), ("UODD", given.uodd)):
        if folder:
            shots = read_shots(Repository(given.shots), name)
            measured = partial(measure, name, Repository(folder), shots, given.out / name)
            rows[name] = sets.remembered(given.out / "figures" / f"cdfsod-{name}.json", measured)
    if not rows:
        parser.error("name --neu-det, --uodd or both")
    sets.print_figures("set", rows)


if __name__ == "__main__":
    main()
