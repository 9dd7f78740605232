import matplotlib
import numpy as np
import pydantic

from jobrunner.engine.environment import describe_environment


def test_versions_are_those_of_the_libraries_in_use():
    found = describe_environment()
    for library in (np, pydantic, matplotlib):
        assert found[library.__name__] == library.__version__
