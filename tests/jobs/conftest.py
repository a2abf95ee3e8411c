from tests.three_groups import cluster, frame  # noqa: F401
