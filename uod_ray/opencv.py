"""OpenCV, or one line that says how to repair it.

All of OpenCV's packages install into the folder `cv2`, and the last one wins. So installing Ultralytics or
FiftyOne replaces ours, with a build that lacks the contrib modules and may need a desktop's libraries.
Any build that loads will do, except for selective search.
"""

from uod_ray.errors import InputError

__all__ = ["REPAIR", "cv2"]

REPAIR = "pip install --force-reinstall --no-deps opencv-contrib-python-headless"

try:
    import cv2

    _ = cv2.cvtColor  # uninstalling one of two packages leaves a folder that imports, but is empty
except Exception as error:  # a mixture of two builds fails in many ways
    _reason = str(error).strip().partition("\n")[0]
    raise InputError(f"OpenCV is missing or broken ({_reason}): run `{REPAIR}`") from None
