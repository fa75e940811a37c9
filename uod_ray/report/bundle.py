"""Joins the ES modules of scripts/ into one script, since browsers import no module from disk.

Each module becomes a function that returns its exports. That covers what the modules use: named imports from
a neighbour, `export` before a `const`, a `function` or a `class`, and no cycle.
"""

import re
from graphlib import TopologicalSorter
from importlib.resources import files

_IMPORT = re.compile(r'^import \{([\w\s,]+)\} from "\./([\w-]+)\.js";$', re.MULTILINE)
_EXPORT = re.compile(r"^export (?=(?:const|class|(?:async )?function) (\w+))", re.MULTILINE)


def bundle(entry: str) -> str:
    """The module `entry` and all that it needs, each after those that it imports."""
    sources: dict[str, str] = {}
    imports: dict[str, list[str]] = {}
    waiting = [entry]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = source(f"scripts/{name}.js")
            imports[name] = [imported for _, imported in _IMPORT.findall(sources[name])]
            waiting += imports[name]
    order = TopologicalSorter(imports).static_order()
    return "\n".join(["const modules = {};", *(_as_function(name, sources[name]) for name in order)])


def source(name: str) -> str:
    """One of this package's files."""
    return files("uod_ray.report").joinpath(name).read_text(encoding="utf-8")


def _as_function(name: str, module: str) -> str:
    body = _EXPORT.sub("", _IMPORT.sub(r'const {\1} = modules["\2"];', module))
    return f'modules["{name}"] = (() => {{\n{body}return {{ {", ".join(_EXPORT.findall(module))} }};\n}})();'
