from tests.tiny_runs import data, files, tiny  # noqa: F401  (fixtures)
