"""The template engine, which escapes all that it is given, and the ways it writes numbers."""

from jinja2 import Environment, PackageLoader, StrictUndefined

from uod_ray.progress import counted


def _figure(number: float) -> str:
    return f"{number:,.0f}" if abs(number) >= 1e5 else f"{number:,.6g}"


def _duration(seconds: float) -> str:
    if seconds < 60:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes < 60 else f"{minutes // 60} h {minutes % 60} min"


TEMPLATES = Environment(
    loader=PackageLoader("uod_ray.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters.update(counted=counted, figure=_figure, duration=_duration)
TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
