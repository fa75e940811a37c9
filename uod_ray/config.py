"""Typed, frozen settings. Their default values stand in presets/paper.toml."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    JsonValue,
    PrivateAttr,
    ValidationError,
    WrapValidator,
    field_serializer,
)
from pydantic.fields import FieldInfo

from uod_ray.errors import InputError
from uod_ray.formats.text import read_text
from uod_ray.parameters import Recipe

PRESETS = ("paper", "deep")
EXPERIMENT = "experiment"
"""The table of a configuration file that `uod-ray table` reads. It holds no setting."""
_EXPERIMENTAL = "experimental"
_SAMPLE_IMAGES = 2048


def _one_of_or_class(*names: str) -> AfterValidator:
    """A user's class is only named here. Nothing is imported until a run needs it."""

    def check(value: str) -> str:
        if value in names or re.fullmatch(r"\w+(\.\w+)*:\w+", value):
            return value
        raise ValueError(f"it must be {', '.join(names)} or your own module:Class")

    return AfterValidator(check)


def _auto_or(what: str) -> WrapValidator:
    """One message for both sides of a union."""

    def check(value: object, validate: Callable[[object], object]) -> object:
        try:
            return validate(value)
        except ValidationError:
            raise ValueError(f"it must be auto or {what}") from None

    return WrapValidator(check)


def _is_a_problem(images: int) -> int:
    if 0 < images < 3:
        raise ValueError("it must be 0, or at least 3")
    return images


_Switch = Annotated[Literal["auto"] | bool, _auto_or("true or false")]


@dataclass(frozen=True)
class _Given:
    """The settings that were named. Configs with the same values are equal, whichever those were."""

    keys: frozenset[str] = field(default=frozenset(), compare=False)


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class ImageSettings(_Section):
    max_side: int = Field(ge=64, le=2000, description="Larger images are reduced to this long side.")
    archives: _Switch = Field(
        description="Enter a folder's archives and Parquet files. `auto`: where it holds no loose picture."
    )
    videos: _Switch = Field(description="Enter a folder's videos. `auto`: where it holds no loose picture.")
    fps: float = Field(ge=0, description="Frames taken from each second of a video; 0 is all.")
    column: str = Field(
        min_length=1, description="A Parquet file's column of pictures. `auto`: the only one that could be."
    )


class ProposalSettings(_Section):
    method: Annotated[str, _one_of_or_class("prim", "selective-search", "foreground")] = Field(
        description="`prim`, `selective-search`, `foreground` or your own `module:Class`."
    )
    mode: Literal["fast", "medium", "quality"] = Field(
        description="Of selective search: `fast`, `medium` or `quality`."
    )
    border_filter: bool = Field(description="Drop boxes that touch some borders of the image, but not all.")
    arguments: dict[str, JsonValue] = Field(description="Keyword arguments for your own class.")


class DescriptorSettings(_Section):
    method: Annotated[str, _one_of_or_class("who", "cnn", "dino")] = Field(
        description="`who` (whitened HOG), `cnn`, `dino` or your own `module:Class`."
    )
    components: int = Field(
        ge=0, le=1984, description="Principal components kept by whitening; 0 turns it off. Not for `dino`."
    )
    arguments: dict[str, JsonValue] = Field(description="Keyword arguments for your own class.")


class DinoSettings(_Section):
    model: str = Field(min_length=1, description="A DINOv2 model: its name on huggingface.co, or a folder.")
    device: Literal["auto", "cpu", "cuda", "mps"] = Field(
        description="Where the model runs: `cpu`, `cuda` or `mps`. `auto`: on a GPU if there is one."
    )
    runtime: Literal["auto", "torch", "onnxruntime"] = Field(
        description="`torch`, or `onnxruntime`, which is for CPUs. `auto`: the faster one for the device."
    )
    dtype: Literal["auto", "float32", "bfloat16", "int8"] = Field(
        description="The number type: `float32`, `bfloat16` or `int8`. `auto`: the runtime's fastest."
    )
    side: int = Field(ge=56, le=896, description="The long side at which the model sees an image.")
    zoom: Annotated[Literal["auto"] | Annotated[float, Field(ge=1, le=1000)], _auto_or("from 1 to 1,000")] = (
        Field(description="A factor on `dino.side`; in `discover` up to 4. `auto` goes by the objects' size.")
    )


class SamSettings(_Section):
    model: str = Field(min_length=1, description="A SAM 2 model: its name on huggingface.co, or a folder.")


class CnnSettings(_Section):
    model: str = Field(min_length=1, description="A convolutional backbone: its name, or a folder.")
    dtype: Literal["auto", "float32", "bfloat16"] = Field(
        description="The model's number type on every node. `auto`: bfloat16 if the driver's CPU has it."
    )
    layer: str = Field(description="The stage whose output describes a box.")
    pooling: Literal["roi", "warp"] = Field(description="`roi`: a pass per image. `warp`: a pass per box.")
    normalize: bool = Field(description="Scale each descriptor to length 1.")


class NeighborSettings(_Section):
    count: int = Field(ge=1, description="Candidate neighbours per image; all pairs in a smaller collection.")
    all_pairs_below: int = Field(ge=0, description="With fewer images than this, match all pairs anyway.")


class SimilaritySettings(_Section):
    method: Literal["hough", "cosine"] = Field(
        description="`hough`: the paper's stand-out score. `cosine`: appearance times the boxes' priors."
    )
    entries: int = Field(ge=1, le=100_000, description="Scores kept per pair of images.")
    normalize: bool = Field(description="Divide scores by both images' numbers of boxes.")


class OptimizeSettings(_Section):
    nu: int = Field(ge=1, le=1000, description="Regions that the optimisation keeps per image.")
    tau: int = Field(ge=1, le=1000, description="Neighbours that the optimisation keeps per image.")
    relaxation: Literal["subgradient", "primal-dual", "none"] = Field(
        description="What starts greedy ascent: `subgradient`, `primal-dual` or `none`."
    )
    relaxation_entries: int = Field(ge=0, description="Scores per pair that the relaxation sees; 0 is all.")
    warm_start: bool = Field(description="Start the subgradient loop from the primal-dual multipliers.")
    iterations: int = Field(ge=1, description="Most iterations of the primal-dual solver.")
    cuts: int = Field(ge=1, description="Most iterations of the subgradient loop, one max-flow each.")
    graph_gib: Annotated[Literal["auto"] | Annotated[float, Field(ge=0)], _auto_or("a number from 0")] = (
        Field(description="A larger max-flow graph is not built. `auto`: what the driver can spare.")
    )
    cut_seconds: float = Field(
        gt=0, description="Time after which a cut is abandoned, and the best solution so far is kept."
    )
    scores_gib: float = Field(
        gt=0, description="Most scores in one process, at 8 bytes each; more are spread over actors."
    )
    block_images: Annotated[int, AfterValidator(_is_a_problem)] = Field(
        ge=0, description="Most images in one problem; more are solved in blocks. 0 never splits."
    )
    runs: int = Field(ge=1, le=10_000, description="Greedy runs in the ensemble; 1 turns it off.")
    seed: Annotated[
        Literal["auto"] | Annotated[int, Field(ge=0, lt=2**63)], _auto_or("a whole number from 0")
    ] = Field(description="Seeds the greedy runs alone, so that no matching is repeated. `auto`: `seed`.")

    @property
    def most_scores(self) -> int:
        """`scores_gib` as a number of scores."""
        return int(min(self.scores_gib * 2**30 / 8, 2**62))


class ObjectSettings(_Section):
    max_per_image: Annotated[
        Literal["auto"] | Annotated[int, Field(ge=1, le=10_000)], _auto_or("a whole number from 1 to 10,000")
    ] = Field(description="Boxes reported per image. `auto`: all that are likely to be right, up to 10,000.")
    masks: bool = Field(description="Give each reported object a mask.")
    refine: Literal["auto", "sam", "none"] = Field(
        description="`sam`: a segmenter tightens boxes and draws masks. `auto`: where it suits the examples."
    )


class ClusterSettings(_Section):
    """How the work is run. None of these changes a result."""

    workers: int = Field(ge=0, description="Most workers at a time, one CPU each; 0 is all there are.")
    worker_gib: float = Field(gt=0, description="Memory that each actor reserves.")
    driver_gib: float = Field(ge=0, description="Memory that the driver may plan with; 0 is its machine's.")
    checkpoint_seconds: float = Field(ge=0, description="Least time between checkpoints of the relaxation.")


class Config(_Section):
    """The settings of a job: a preset with changes. docs/settings.md lists them.

    Args:
        preset: `paper` or `deep`.
        **settings: `seed`, and for each section a mapping of its changes.

    Raises:
        InputError: A setting is unknown, or its value is not allowed.

    Example:
        >>> uod_ray.Config("deep", objects={"masks": True})
    """

    preset: str = Field(description="The preset that supplies the settings not given.")
    seed: int = Field(ge=0, lt=2**63, description="Seeds every random choice.")
    images: ImageSettings
    proposals: ProposalSettings
    descriptor: DescriptorSettings
    dino: DinoSettings
    sam: SamSettings
    cnn: CnnSettings
    neighbors: NeighborSettings
    similarity: SimilaritySettings
    optimize: OptimizeSettings
    objects: ObjectSettings
    cluster: ClusterSettings
    experimental: Recipe = Recipe()
    _given: _Given = PrivateAttr(_Given())

    def __init__(self, /, preset: str = "paper", **settings: Any) -> None:
        if preset not in PRESETS:
            raise InputError(f"unknown preset {preset!r}: choose {' or '.join(PRESETS)}")
        values = {"preset": preset, **_preset("paper"), **_preset(preset), **_flatten(settings)}
        values = _with_arguments_gathered(values)
        known = {*dict(all_settings()), *_flatten({_EXPERIMENTAL: Recipe()})}
        for key in values.keys() - known:
            close = difflib.get_close_matches(key, known, n=1)
            raise InputError(f"unknown setting {key!r}" + (f": did you mean {close[0]}?" if close else ""))
        try:
            super().__init__(**_nest(values))
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"][: 3 if first["loc"][0] == _EXPERIMENTAL else 2]))
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            raise InputError(f"setting {key} = {first['input']!r}: {reason}") from None
        self._given = _Given(frozenset(_flatten(settings)))

    def __hash__(self) -> int:
        return hash((self.preset, self.seed, self.optimize))  # the tables of arguments have no hash

    @field_serializer(_EXPERIMENTAL)
    def _changed_parameters(self, recipe: Recipe) -> dict[str, Any]:
        return recipe.model_dump(exclude_defaults=True)

    @property
    def has_detector(self) -> bool:
        """Whether `discover` trains one. It does not if the user gives the boxes."""
        return (self.proposals.method, self.descriptor.method) == ("foreground", "dino")

    @property
    def descriptor_bytes(self) -> int:
        """Of each number in a stored descriptor. The cosine of two mean tokens needs only 8 bits."""
        return 1 if (self.descriptor.method, self.similarity.method) == ("dino", "cosine") else 2

    def is_in_blocks(self, images: int) -> bool:
        return 0 < self.optimize.block_images < images

    @property
    def sample_images(self) -> int:
        """Of a collection in blocks: those that the driver solves, and that all models are fitted to."""
        return min(self.optimize.block_images, _SAMPLE_IMAGES)

    @property
    def greedy_seed(self) -> int:
        return self.seed if self.optimize.seed == "auto" else self.optimize.seed

    @property
    def changes(self) -> dict[str, Any]:
        """The settings that were named or differ from the preset's, by their dotted keys."""
        usual = _flatten(Config(self.preset).model_dump())
        values = _flatten(self.model_dump(exclude={"preset"}))
        return {
            key: value for key, value in values.items() if key in self._given.keys or value != usual.get(key)
        }

    @classmethod
    def load(cls, file: str | os.PathLike[str], /, **settings: Any) -> "Config":
        """Read settings from a file.

        Args:
            file: TOML, which may name its `preset`.
            **settings: As for `Config`. They override the file.

        Raises:
            InputError: The file cannot be read, or holds a bad setting.

        Example:
            >>> uod_ray.Config.load("mine.toml", seed=1)
        """
        written = _flatten({name: value for name, value in read_toml(file).items() if name != EXPERIMENT})
        try:
            cls(**written)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        return cls(**{**written, **_flatten(settings)})


def detector_config(config: Config | None, **defaults: Any) -> Config:
    """For `learn` and `detect`: the `deep` preset, then `defaults`, then what `config` names."""
    return Config("deep", **{"objects.refine": "auto"} | defaults | (config.changes if config else {}))


def read_toml(file: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(Path(file)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file}: not valid TOML: {error}") from None


def all_settings() -> Iterator[tuple[str, FieldInfo]]:
    """Every setting but the experimental ones, by its dotted key."""
    for name, info in Config.model_fields.items():
        if isinstance(info.annotation, type) and issubclass(info.annotation, _Section):
            yield from ((f"{name}.{key}", inner) for key, inner in info.annotation.model_fields.items())
        elif name != _EXPERIMENTAL:
            yield name, info


def _preset(name: str) -> dict[str, Any]:
    return _flatten(tomllib.loads((files("uod_ray") / "presets" / f"{name}.toml").read_text("utf-8")))


def _flatten(settings: Mapping[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, Mapping | BaseModel):
            entries = {f"{name}.{key}": inner for key, inner in dict(value).items()}
            flat |= _flatten(entries) if name == _EXPERIMENTAL else entries
        else:
            flat[name] = value
    return flat


def _with_arguments_gathered(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Put each `descriptor.arguments.NAME` into the table `descriptor.arguments`. So for proposals."""
    gathered: dict[str, Any] = {}
    for key, value in flat.items():
        section, is_argument, name = key.partition(".arguments.")
        table = f"{section}.arguments"
        if is_argument and isinstance(gathered.get(table), Mapping):
            gathered[table] = {**gathered[table], name: value}
        else:
            gathered[key] = value
    return gathered


def _nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        table = nested
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = value
    return nested
