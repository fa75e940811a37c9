"""Download the weights that the tests use: python -m tests.downloads"""

from uod_ray import Config
from uod_ray.models.weights import find_weights

if __name__ == "__main__":
    find_weights("dino.model", Config().dino.model)
    find_weights("sam.model", Config().sam.model)
    find_weights("cnn.model", Config().cnn.model)
