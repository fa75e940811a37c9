"""A solver's state, saved in parts so that gigabytes pass through little memory."""

import json
import uuid
from dataclasses import dataclass

import numpy as np

from uod_ray.store.shards import Arrays, Shards

PART_BYTES = 8 * 2**20
_CONTENTS = "contents"


@dataclass(frozen=True)
class Checkpoint:
    """The list of contents is written last, so the previous state stays whole until the next one is."""

    shards: Shards

    def save(self, state: Arrays) -> None:
        version = uuid.uuid4().hex[:8]
        for name, array in state.items():
            data = np.ravel(array).view(np.uint8)
            for start in range(0, len(data), PART_BYTES):
                self.shards.write(f"{version}-{name}-{start}", {"data": data[start : start + PART_BYTES]})
        layout = {name: (array.dtype.str, array.shape) for name, array in state.items()}
        self.shards.write(_CONTENTS, {"version": version, "layout": json.dumps(layout)})
        for name in self.shards.folder.children():
            if not name.startswith((version, _CONTENTS)):
                (self.shards.folder / name).remove()

    def load(self) -> Arrays | None:
        """The last state saved, or None if there is none or any part of it is damaged."""
        contents = self.shards.find(_CONTENTS)
        if contents is None:
            return None
        state = {}
        for name, (dtype, shape) in json.loads(str(contents["layout"])).items():
            state[name] = np.empty(shape, dtype)
            data = state[name].reshape(-1).view(np.uint8)
            for start in range(0, len(data), PART_BYTES):
                part = self.shards.find(f"{contents['version']}-{name}-{start}")
                if part is None:
                    return None
                data[start : start + PART_BYTES] = part["data"]
        return state
