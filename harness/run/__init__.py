"""Running a campaign: reaching conditions, watching the bench, and doing each step."""
