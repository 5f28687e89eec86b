"""The live page. It runs in its own process, and meets a campaign only in the database."""
