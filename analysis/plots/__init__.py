"""A plot for each analysis. Every function returns a matplotlib `Figure` and shows nothing."""
