import os

import pytest

from tests.gateware import needs

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Verilator is never asked for here")


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_a_missing_verilator_skips_except_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    with pytest.raises(BaseException, match="is not installed") as raised:
        needs.need_verilator()
    assert raised.type is outcome.Exception
