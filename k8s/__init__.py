"""The trial of the image in the pods' topology."""
