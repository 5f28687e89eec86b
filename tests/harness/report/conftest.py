import pytest

from tests.harness.results.staging import Staged


@pytest.fixture
def staged(tmp_path):
    return Staged(tmp_path / "staged.db")
