import pytest
from tester.eager import eagerly


@pytest.fixture(autouse=True)
def quick_jobs():
    """These tests run many small jobs. Those that start processes run theirs on Beam."""
    with eagerly():
        yield
