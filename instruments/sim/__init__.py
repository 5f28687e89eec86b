"""Byte-level simulators that share one physical bench."""
