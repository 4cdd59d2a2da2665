"""The API for backups on a schedule."""

from litestar import get
from litestar.di import NamedDependency

from reprise.ops.backup.schedule import Backups, Schedule


@get("/backups")
async def backups(schedule: NamedDependency[Schedule]) -> Backups:
    """When the last good backup was taken, and why the last attempt failed if it did."""
    return schedule.state()
