from importlib import import_module

import pytest


def peer(module):
    """Import someone else's client or simulator, or skip the test."""
    package = module.partition(".")[0]
    pytest.importorskip(package, reason=f"{package} is not installed; it is in the peers extra")
    return import_module(module)
