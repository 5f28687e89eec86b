"""What stands behind `burnin model`: its tables, its results and their layout."""
