"""One source of error, independent of all others."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._marginals import NORMAL, Marginal, TwoSlopes
from .._typing import Array, Rows
from .axes import Axes, rows_of
from .given_covariance import GivenCovariance
from .relations import INDEPENDENT, RowRelation


@dataclass(frozen=True)
class Cause:
    """The error e = std * (B @ z) of c features, with z independent and standardised.

    The basis B is the identity, unless it is a column of ones (``is_one_number``) or a
    square root of the correlations (``covariance``). A row's own size and sign are all
    in ``std``, so B is the same in every row of a cause that rows share.
    """

    name: str | None  # None for X_std, half_width, bounds and X_cov
    columns: Array  # (c,), ascending positions in X_mean
    std: Array  # (N or 1, c), signed
    marginals: tuple[Marginal, ...]  # (c,), the laws of B @ z
    covariance: GivenCovariance | None = None
    is_one_number: bool = False
    relation: RowRelation = INDEPENDENT  # between the z of different rows
    dof: float = math.inf

    def __getitem__(self, rows: Rows) -> "Cause":
        return replace(
            self,
            std=rows_of(self.std, rows),
            covariance=None if self.covariance is None else self.covariance[rows],
            relation=self.relation[rows],
        )

    def without(self, exact: Array) -> "Cause":
        """Remove the error of the entries marked in ``exact``, (N, c)."""
        if not exact.any():
            return self
        return replace(self, std=np.where(exact, 0.0, self.std))

    @property
    def may_correlate(self) -> bool:
        return self.is_one_number or self.covariance is not None

    @property
    def asymmetries(self) -> list[TwoSlopes]:
        return [law for law in self.marginals if isinstance(law, TwoSlopes)]

    @property
    def is_one_estimate(self) -> bool:
        """Tell whether ``dof`` is of one estimate, and not of one for each feature.

        A covariance is from joint readings, and a sensitivity multiplies one number.
        """
        return self.may_correlate

    @property
    def is_as_given(self) -> bool:
        """Tell whether ``covariance`` holds as it stands, with no entry rescaled."""
        given = self.covariance
        return given is not None and (
            given.std is self.std or np.array_equal(given.std, self.std)
        )

    @property
    def gain(self) -> Array:
        """How many times the error that ``covariance`` describes, (N or 1, c)."""
        assert self.covariance is not None
        if self.is_as_given:
            return np.ones((1, len(self.columns)))
        return self.std / np.where(self.covariance.std > 0, self.covariance.std, 1.0)

    @property
    def correlation(self) -> Array:
        """The correlations of B @ z, (N or 1, c, c)."""
        if self.covariance is not None:
            return self.covariance.correlation
        size = len(self.columns)
        return np.ones((1, size, size)) if self.is_one_number else np.eye(size)[None]

    @property
    def correlated(self) -> Array:
        """Mark the features that it moves together with another in some row, (c,)."""
        if self.covariance is not None:
            if self.is_as_given:
                return self.covariance.correlated
            return self.covariance.correlated_among(self.std != 0)
        moves = (self.std != 0) & self.is_one_number
        return moves[moves.sum(axis=1) > 1].any(axis=0)

    @cached_property
    def axes(self) -> Axes:
        """Its own axes, over its c features. Their ``std`` keeps its signs."""
        if self.is_one_number:
            return Axes(self.std, self.std[:, :, None], self.marginals[:1])
        if self.covariance is None or not self.covariance.correlated.any():
            return Axes(self.std, None, self.marginals)
        try:
            basis, marginals = self.covariance.basis(self.marginals)
        except ValueError as error:
            raise ValueError(for_effect(str(error), self.name)) from None
        return Axes(self.std, self.std[:, :, None] * basis, marginals)

    @property
    def n_shared_axes(self) -> int:
        """Count the axes that rows may have in common, whatever their laws."""
        if not self.relation.is_shared or not len(self.columns):
            return 0
        return len(
            replace(self, marginals=(NORMAL,) * len(self.columns)).axes.marginals
        )

    def lone_features(self) -> Array:
        """For each axis, the one of the c features that it can move, or else -1."""
        factor = self.axes.factor
        if factor is None:
            return np.arange(len(self.columns))
        if self.covariance is None:
            return np.array([-1])
        if self.relation.is_shared:  # the answer must not depend on the rows at hand
            factor = self.covariance.basis(self.marginals)[0]
        moves = factor.any(axis=0)
        return np.where(moves.sum(axis=0) == 1, moves.argmax(axis=0), -1)


def for_effect(message: str, name: str | None) -> str:
    """Put a message about X_std or X_cov in the terms of an effect, if there is one."""
    if name is None:
        return message
    prefix = f"Effect {name!r}: "
    message = message.replace(prefix, "")  # an argument's name may carry it already
    # In quotes, X_std is the name of a feature.
    return prefix + re.sub(r"(?<!')\bX_(std|cov)\b(?!')", r"\1", message)
