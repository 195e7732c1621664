"""A scan has one run for each value of a number. A front end says how a value is solved, and all else is here."""

from .following import as_it_was_begun
from .job import ScanJob
from .plan import MOST_POINTS, PointResult, ScanPlan, ScanSettings, UnansweredPoints
from .points import PointSolver, ScanDescription
from .visit import Visit

__all__ = [
    "MOST_POINTS",
    "PointResult",
    "PointSolver",
    "ScanDescription",
    "ScanJob",
    "ScanPlan",
    "ScanSettings",
    "UnansweredPoints",
    "Visit",
    "as_it_was_begun",
]
