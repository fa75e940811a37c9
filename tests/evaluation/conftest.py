from tests.labels.conftest import truth_of  # noqa: F401
