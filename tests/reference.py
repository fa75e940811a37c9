"""Writes docs/python.md from the docstrings of the public names.

python -m tests.reference
"""

import inspect
import re
import textwrap

import uod_ray
from tests.running import ROOT

PAGE = ROOT / "docs" / "python.md"
_INTRODUCTION = """\
# Python

```python
from uod_ray import Config, discover, load_run

run = discover("photos", "run", Config("deep"))
run.objects  # an Arrow table
run.export("yolo", "dataset", names="names.csv")
run = load_run("run")  # later, without Ray
```

The names below, the command line, the [settings](settings.md) and the [plug-in protocols](plugins.md) are
the public interface. All other modules may change. This page is made from the docstrings.

Progress goes to the logger `uod_ray`: at the level `WARNING`, only warnings remain.
"""
_ELSEWHERE = ("Describer", "Proposer")


def _signature(thing):
    parameters = inspect.signature(thing).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def _prose(thing):
    """A docstring as Markdown, without its example."""
    summary, *sections = re.split(r"\n\n(Args|Attributes|Returns|Raises|Example):\n", inspect.getdoc(thing))
    parts = [summary]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        entries = [" ".join(entry.split()) for entry in re.split(r"\n(?=\S)", textwrap.dedent(body))]
        if title == "Returns":
            text = " ".join(entries)
            parts.append(f"Returns {text[0].lower()}{text[1:]}")
        elif title != "Example":
            form = r"- Raises `\1`: " if title == "Raises" else r"- `\1`: "
            parts.append("\n".join(re.sub(r"^([\w*]+): ", form, entry) for entry in entries))
    return "\n\n".join(parts)


def _entries():
    for name in sorted(set(uod_ray.__all__) - set(_ELSEWHERE), key=lambda name: (name[0].isupper(), name)):
        thing = getattr(uod_ray, name)
        if not inspect.isclass(thing):
            yield f"## `{name}{_signature(thing)}`\n\n{_prose(thing)}\n"
            continue
        yield f"## `{name}`\n\n{_prose(thing)}\n"
        for member in vars(thing):
            method = getattr(thing, member, None)
            if (
                inspect.isroutine(method)
                and "Args:" in (method.__doc__ or "")
                and not member.startswith("model_")
            ):
                yield f"### `{name}.{member}{_signature(method)}`\n\n{_prose(method)}\n"


def reference():
    return "\n".join([_INTRODUCTION, *_entries()])


if __name__ == "__main__":
    PAGE.write_text(reference())
