"""What every driver of a role must do, as pytest classes that any driver's tests can subclass.

These modules need pytest, and only tests import them.
"""

import pytest

pytest.register_assert_rewrite(
    "instruments.contracts.chamber",
    "instruments.contracts.supply",
    "instruments.contracts.tester",
    "instruments.contracts.thermometer",
)
