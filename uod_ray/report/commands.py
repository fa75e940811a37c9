"""The arguments of the commands that the page shows, quoted for a shell and good from any folder."""

import os
import re
import shlex
import tomllib
from importlib.resources import files
from pathlib import Path, PurePath

from uod_ray.store.location import S3, Location
from uod_ray.store.results import Results


def quoted(argument: str, windows: bool = os.name == "nt") -> str:
    """One word for a POSIX shell. On Windows it is for both cmd and PowerShell, or else for PowerShell."""
    if not windows:
        return shlex.quote(argument)
    if re.fullmatch(r"[\w:\\/.-]+", argument):
        return argument
    if re.search(r'["$%`!\u201c-\u201e]|\\$', argument):
        return "'" + re.sub(r"['\u2018-\u201b]", r"\g<0>\g<0>", argument) + "'"
    return f'"{argument}"'


def images_root(results: Results) -> str:
    """The folder, prefix or archive from which the images' names lead to their files; empty if none does."""
    for first in results.images.select(["image", "uri"]).slice(0, 1).to_pylist():
        place, name = str(Location(first["uri"])), first["image"]
        if place.replace("\\", "/").endswith("/" + name.replace("\\", "/")):
            return place[: -len(name) - 1]
    return ""


def images_argument(results: Results) -> str:
    """What the run was given as IMAGES. run.json has it as typed, perhaps relative to an unknown folder."""
    source, root = str(results.manifest["source"]), images_root(results)
    if re.fullmatch(r"\d+ listed files", source):
        return "IMAGES"
    if source.startswith(S3) or PurePath(source).is_absolute():
        return quoted(source)
    if root and PurePath(source).name in ("", "..", PurePath(root).name):
        return quoted(root)
    if os.path.lexists(place := os.path.expanduser(source)):  # noqa: PTH111 (Path's raises for ~unknown)
        return quoted(str(Path(place).absolute()))
    return quoted(f"./{source}" if source.startswith("-") else source)


def learn_settings(results: Results) -> str:
    """The flags without which `learn` would not find the run's images, or would fetch another backbone."""
    config, settings = results.manifest["config"], []
    if config.get("images", {}).get("archives"):
        settings.append("images.archives=true")
    usual = tomllib.loads(files("uod_ray").joinpath("presets/paper.toml").read_text("utf-8"))["dino"]["model"]
    if (model := config.get("dino", {}).get("model", usual)) != usual:
        settings.append(f"dino.model={Path(model).absolute() if Path(model).is_dir() else model}")
    return "".join(f" --set {quoted(setting)}" for setting in settings)
