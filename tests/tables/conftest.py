from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def cases():
    """Small invented tables, in the layouts that users bring."""
    return Path(__file__).parent / "cases"
