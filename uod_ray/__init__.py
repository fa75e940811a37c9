"""Find the objects that recur in unlabelled images, and which images show the same thing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from uod_ray.app.command import label
    from uod_ray.config import Config
    from uod_ray.errors import InputError, RunError
    from uod_ray.experiments.sweep import sweep
    from uod_ray.methods.plugins import Describer, Proposer
    from uod_ray.models.predictor import Prediction, Predictor, load_model
    from uod_ray.pipeline.detect import detect
    from uod_ray.pipeline.discover import discover
    from uod_ray.pipeline.learn import learn
    from uod_ray.run import Run, load_run
    from uod_ray.scoring import evaluate
    from uod_ray.solving import Solution, solve
    from uod_ray.store.cleaning import clean

__all__ = [
    "Config",
    "Describer",
    "InputError",
    "Prediction",
    "Predictor",
    "Proposer",
    "Run",
    "RunError",
    "Solution",
    "clean",
    "detect",
    "discover",
    "evaluate",
    "label",
    "learn",
    "load_model",
    "load_run",
    "solve",
    "sweep",
]
__version__ = "0.3.0"

# Imported on first use, so that `--help` and reading a run do not wait for Ray and Numba.
_HOMES = {
    "Config": "config",
    "Describer": "methods.plugins",
    "InputError": "errors",
    "Prediction": "models.predictor",
    "Predictor": "models.predictor",
    "Proposer": "methods.plugins",
    "Run": "run",
    "RunError": "errors",
    "Solution": "solving",
    "clean": "store.cleaning",
    "detect": "pipeline.detect",
    "discover": "pipeline.discover",
    "evaluate": "scoring",
    "label": "app.command",
    "learn": "pipeline.learn",
    "load_model": "models.predictor",
    "load_run": "run",
    "solve": "solving",
    "sweep": "experiments.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'uod_ray' has no attribute {name!r}")
    return getattr(import_module(f"uod_ray.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
