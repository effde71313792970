import os

import pytest


@pytest.fixture(scope="session")
def openquake():
    """A program that stands for OpenQuake's Python, and has OpenQuake imported already."""
    if not os.environ.get("GMGM_PEERS"):
        pytest.skip("needs OpenQuake: run `make peers`")
    from openquake_server import warm_python

    with warm_python() as python:
        yield python
