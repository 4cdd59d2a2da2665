"""From what the journal has of a call to what a person wants to know."""

from reprise_contracts.explain.ladders import Ladder, Lane, Row, ladder
from reprise_contracts.explain.summaries import Summary, summary
from reprise_contracts.explain.verdicts import Verdict, verdict

__all__ = ["Ladder", "Lane", "Row", "Summary", "Verdict", "ladder", "summary", "verdict"]
