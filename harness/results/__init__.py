"""From campaign databases to every analysis that their data allows."""

from harness.results.answers import Unavailable, to_plain
from harness.results.campaigns import CampaignResults, Results, analyze

__all__ = ["CampaignResults", "Results", "Unavailable", "analyze", "to_plain"]
