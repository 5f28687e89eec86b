"""The FPGA memory tester: a LiteX SoC without a CPU. All but `settings` need the gateware extra."""
