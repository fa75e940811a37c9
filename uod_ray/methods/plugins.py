"""What is asked of a proposal or descriptor method, and how an actor makes and checks one."""

import inspect
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from uod_ray.arrays import Boxes, Doubles, Floats, Pixels
from uod_ray.errors import InputError
from uod_ray.matching.pair import MAX_BOXES
from uod_ray.methods.dependencies import named_file_digests, source_digests
from uod_ray.store.shards import key_of

_METHOD_OF = {"proposals": "propose", "descriptor": "describe"}
_LARGEST = float(np.finfo(np.float16).max)


class Proposer(Protocol):
    """A proposal method. Each actor makes it once, with the keywords of `proposals.arguments`.

    A class that sets `wants_gpu = True` gets a share of a GPU if there is one. One that sets
    `uses_features = True` gets DINOv2's features as a third argument: see docs/plugins.md.
    """

    def propose(self, pixels: Pixels, rng: np.random.Generator) -> ArrayLike:
        """Candidate boxes (p, 4) in an RGB image (height, width, 3). Draw all chance from `rng`.

        A fifth column, if there is one, says how much each looks like an object: 0 or more.
        """


class Describer(Protocol):
    """A descriptor method. It is made like a `Proposer`, with the keywords of `descriptor.arguments`."""

    def describe(self, pixels: Pixels, boxes: Boxes) -> ArrayLike:
        """A vector per box, (p, d). Two boxes look alike where their dot product is large."""


@dataclass(frozen=True)
class MethodSpec:
    """A method as it travels to the actors, each of which makes it once."""

    setting: str
    name: str
    """`module:Class`"""
    key: str
    """Changes with all that the method's output depends on."""
    arguments: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """Keywords for the class. The key covers them."""
    uses_features: bool = False
    """Whether it takes the image's `ImageFeatures` as a third argument."""
    wants_gpu: bool = False

    def propose(self, pixels: Pixels, rng: np.random.Generator, *features: Any) -> Doubles:
        proposer = _make(self)
        boxes: Doubles = self._numbers(proposer.propose(pixels, rng, *features), np.float64)
        if not boxes.size:
            return np.empty((0, 4))
        if boxes.shape[1:] not in ((4,), (5,)) or len(boxes) > MAX_BOXES:
            raise self.fault(f"returned the shape {boxes.shape}, not (p, 4) or (p, 5) with p <= {MAX_BOXES}")
        if (boxes[:, 4:] < 0).any():
            raise self.fault("returned a negative prior")
        return boxes

    def describe(self, pixels: Pixels, boxes: Boxes, *features: Any) -> Floats:
        describer = _make(self)
        vectors: Floats = self._numbers(describer.describe(pixels, boxes.copy(), *features), np.float32)
        if vectors.ndim != 2 or len(vectors) != len(boxes) or not vectors.size:
            raise self.fault(f"returned the shape {vectors.shape} for {len(boxes)} boxes, not (p, d)")
        if vectors.shape[1] != (first := _lengths.setdefault(self, vectors.shape[1])):
            raise self.fault(f"returned vectors of length {first}, and then of {vectors.shape[1]}")
        return vectors

    def fault(self, what: str) -> InputError:
        return InputError(f"setting {self.setting} = {self.name!r}: it {what}")

    def _numbers(self, returned: ArrayLike, dtype: type) -> Any:
        try:
            array: Any = np.asarray(returned, dtype)
        except (TypeError, ValueError):
            raise self.fault(f"returned a {type(returned).__name__} that is no array of numbers") from None
        if array.size and not -_LARGEST <= array.min() <= array.max() <= _LARGEST:
            raise self.fault(f"returned something that is no number between -{_LARGEST:g} and {_LARGEST:g}")
        return array


_lengths: dict[MethodSpec, int] = {}


def method_spec(section: str, name: str, arguments: Mapping[str, Any], key: str) -> MethodSpec:
    """Our class or a user's, once the driver has checked that it can be made and called."""
    spec = MethodSpec(f"{section}.method", name, key, arguments)
    found, method = _find(spec), _METHOD_OF[section]
    if not callable(getattr(found, method, None)):
        raise spec.fault(f"has no method {method}()")
    try:
        inspect.signature(found).bind(**arguments)
    except TypeError as error:
        raise spec.fault(f"cannot be made with {section}.arguments = {dict(arguments)}: {error}") from None
    except ValueError:  # a compiled class may have no signature
        pass
    uses_features = bool(getattr(found, "uses_features", False))
    return replace(spec, uses_features=uses_features, wants_gpu=bool(getattr(found, "wants_gpu", False)))


def plug_in(section: str, name: str, arguments: Mapping[str, Any]) -> MethodSpec:
    """A user's class. An edit to its code, its arguments or their files redoes the steps that use it."""
    spec = method_spec(section, name, arguments, key="")
    # A module may only pass on a class that another defines.
    modules = {name.partition(":")[0], _find(spec).__module__}
    return replace(spec, key=key_of(name, source_digests(modules), arguments, named_file_digests(arguments)))


@lru_cache(maxsize=2)
def _make(spec: MethodSpec) -> Any:
    try:
        return _find(spec)(**spec.arguments)
    except SystemExit as stop:
        raise spec.fault(f"exited as it was made: {stop.code}") from None


def _find(spec: MethodSpec) -> Any:
    module, _, name = spec.name.partition(":")
    if module == "__main__":
        raise spec.fault("cannot be imported by a worker: put the class in a module of its own")
    if (here := str(Path.cwd())) not in sys.path:  # as `python -m` has it, which `uod-ray` does not
        sys.path.append(here)
    try:
        return getattr(import_module(module), name)
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise spec.fault(f"cannot be imported: {type(error).__name__}: {error}") from None
