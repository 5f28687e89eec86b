"""Geometry, data backgrounds, march tests and their fault coverage. No I/O."""
