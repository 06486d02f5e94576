"""From a back end's estimates to the public results. No back end is named here."""

from .dispersion import covariance_of, joint_draws_of, moments_of
from .distribution import interval_of, probability_of
from .ledger import budget_of
from .picture import picture_of
from .request import Request

__all__ = [
    "Request",
    "budget_of",
    "covariance_of",
    "interval_of",
    "joint_draws_of",
    "moments_of",
    "picture_of",
    "probability_of",
]
