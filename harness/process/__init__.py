"""The two processes of a run: a worker that drives the bench, and its supervisor."""
