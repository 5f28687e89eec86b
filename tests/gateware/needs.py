"""What these tests need beyond the core package. They skip without it, except in CI."""

import importlib.util
import os
import shutil

import pytest


def _lacking(reason):
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"{reason}, and CI may not skip the gateware", pytrace=False)
    pytest.skip(reason)


def need_extra():
    if not importlib.util.find_spec("litedram"):
        _lacking("the gateware extra is not installed")


def need_verilator():
    if os.name != "posix":
        pytest.skip("the Verilated tester needs a pseudo-terminal")
    need_extra()
    for tool in ("verilator", "make", "g++"):
        if not shutil.which(tool):
            _lacking(f"{tool} is not installed")
