import pytest

from uod_ray.errors import InputError
from uod_ray.sources.file_list import FileList
from uod_ray.sources.listing import Listing
from uod_ray.stages.input import collection
from uod_ray.stages.input.thumbnails import Thumbnails
from uod_ray.store.location import Location
from uod_ray.store.shards import key_of


def test_more_text_than_a_column_holds_is_refused_with_the_count_that_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(collection, "_COLUMN_BYTES", 1000)
    out = Location.of(tmp_path)
    shortest = len(Thumbnails(out, are_spread=True).path_of(key_of("a picture")))
    for uri, stamp, most in (
        ("/" + "é" * 99 + "a", None, 5),
        ("/a", "1" * 100, 10),
        ("/a", "1", 1000 // shortest),
    ):
        files = FileList((str(number), uri, stamp, None) for number in range(30))
        with pytest.raises(InputError, match=f"has 30 files, .* the limit is {most}:"):
            collection.run(None, Listing("photos", files, {}), out)
