"""Instrument roles, links, drivers, simulators and the tester's gateware."""
