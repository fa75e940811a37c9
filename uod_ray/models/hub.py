"""Models from the Hugging Face hub, and why one cannot be had. Needs the extra `deep`."""

from pathlib import Path

from huggingface_hub import HfApi, constants, errors, snapshot_download

from uod_ray.models import model_folder

ANSWER_SECONDS = 30


class Unavailable(Exception):
    """Its text names the cause."""


def cached(name: str, revision: str | None) -> Path | None:
    """The model's folder, if this machine has all of it. Makes no request."""
    try:
        folder = _snapshot(name, revision, local_files_only=True)
    except (errors.LocalEntryNotFoundError, errors.HFValidationError, NotADirectoryError):
        return None
    return None if model_folder.lacking(folder) else folder


def download(name: str, revision: str | None) -> Path:
    """The model's folder in the cache. Raises Unavailable."""
    try:
        # The download's own first request has no time limit, and hides its error if the cache has a part.
        HfApi().model_info(name, revision=revision, timeout=ANSWER_SECONDS)
        folder = _snapshot(name, revision, local_files_only=False)
    except Exception as error:  # the hub's client has no common base for its errors
        raise Unavailable(_cause(error)) from None
    if lacking := model_folder.lacking(folder):
        raise Unavailable(f"the model of that name has no {lacking}")
    return folder


def _snapshot(name: str, revision: str | None, local_files_only: bool) -> Path:
    patterns = list(model_folder.PATTERNS)
    return Path(
        snapshot_download(name, revision=revision, allow_patterns=patterns, local_files_only=local_files_only)
    )


def _cause(error: BaseException) -> str:
    if isinstance(error, errors.LocalEntryNotFoundError) and error.__cause__:
        error = error.__cause__
    if isinstance(error, errors.HFValidationError):
        return "no model can have that name, so check the folder's path"
    if isinstance(error, errors.OfflineModeIsEnabled):
        return "it is not in this machine's cache, and offline mode is on, so unset HF_HUB_OFFLINE"
    if isinstance(error, errors.GatedRepoError):
        return "the model is gated, so accept its terms and set HF_TOKEN"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the model has no such revision"
    if isinstance(error, errors.HfHubHTTPError):
        status = error.response.status_code
        if status in (401, 404):  # to a stranger, the hub says 401 of every name that is not public
            return "there is no model of that name, so check its spelling, or set HF_TOKEN if it is private"
        return f"the hub or the network on the way to it answered HTTP {status}, so try again later"
    if isinstance(error, OSError) and error.errno and not isinstance(error, ConnectionError | TimeoutError):
        return f"the cache {constants.HF_HUB_CACHE} cannot be written: {error.strerror}"
    return f"the network failed ({type(error).__name__}), so check the connection and any proxy"
