"""What a campaign does: its parts, devices, stress, readouts and limits."""
