"""A run's work without a server, and the operations that the page sends."""

import secrets

from tests.formats.samples import write
from tests.pipeline.small import picture
from uod_ray.app.work.collection import take_in
from uod_ray.app.work.database import DATABASE, Work
from uod_ray.app.work.edits import Edit
from uod_ray.app.work.pictures import Pictures
from uod_ray.app.work.records import classes, shapes_in
from uod_ray.app.work.suggestions import Suggestion, replace_suggestions
from uod_ray.sources.listing import list_images
from uod_ray.store.location import Location

SIDE = 200


def write_pictures(folder, count):
    """0.png and so on, which get the ids from 1 up."""
    for number in range(count):
        write(folder / f"{number}.png", picture(number, SIDE))
    return folder


def name(id, text=None):
    return {"op": "name_class", "id": id, "name": text or id}


def put(id, image, box, kind, is_right=True):
    return {"op": "put_box", "id": id, "image": image, "box": box, "kind": kind, "is_right": is_right}


def done(image):
    return {"op": "mark_image", "image": image, "is_done": True}


class Desk:
    def __init__(self, images, run):
        (run / DATABASE).parent.mkdir(parents=True, exist_ok=True)
        self.images, self.run, self.work = images, Location.of(run), Work.open(run / DATABASE)
        self.pictures = Pictures(self.work, 500)
        self.list_again()

    def list_again(self):
        take_in(self.work, list_images(self.images), 500, seed=0)

    def edit(self, *operations, **more):
        for operation in operations:
            if "image" in operation:
                self.pictures.file(operation["image"])
        return Edit(**{"id": secrets.token_hex(8), "operations": operations, **more}).apply(self.work)

    def suggest(self, image, *found):
        """Each a box, a class and a score. Returns the ids."""
        self.pictures.file(image)
        suggestions = [Suggestion(box, kind, None, score, score >= 0.5) for box, kind, score in found]
        replace_suggestions(self.work, image, suggestions, is_from_job=False)
        self.work.run("UPDATE images SET lessons = 'some', looked = 1 WHERE id = ?", image)
        ids = {shape.box: shape.id for shape in shapes_in(self.work, image)}
        return [ids.get(box) for box, _, _ in found]

    def seen(self, image):
        """Each box with its class's name and its verdict."""
        names = {kind.id: kind.name for kind in classes(self.work)}
        return {(shape.box, names[shape.kind], shape.verdict) for shape in shapes_in(self.work, image)}
