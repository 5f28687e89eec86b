"""Where a campaign runs: its instruments, their addresses and the wiring between them."""
