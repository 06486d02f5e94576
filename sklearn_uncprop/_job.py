"""Everything that a back end is given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._containers import has_short_floats, widened
from ._inputs import (
    INDEPENDENT,
    InputLimits,
    Inputs,
    Table,
    TableAxes,
    Uncertainty,
    find_cut,
)
from ._memory import Memory
from ._model import Model, Neighbourhood, Survey, TableError, Tables
from ._parallel import Runner
from ._readers import marked_entries, refuse_uncertain_categories, warn_of_column_order
from ._targets import EachRow, Target, Totals
from ._typing import Array

#: Past so many entries in all, the covariance between outputs is left out.
MAX_OUTPUT_COVARIANCES = 5 * 10**8


class Seed:
    """It is drawn when it is first needed, as exact results need none."""

    def __init__(self, random_state: Any) -> None:
        self._random_state = random_state

    @classmethod
    def with_entropy(cls, entropy: int) -> "Seed":
        seed = cls(None)
        seed.entropy = entropy
        return seed

    @cached_property
    def entropy(self) -> int:
        rng = self._random_state
        if not isinstance(rng, np.random.Generator):
            rng = check_random_state(rng)
        return int.from_bytes(rng.bytes(16), "little")


@dataclass(frozen=True)
class Job:
    """Some or all entries of a target, and the rows that they are made of."""

    survey: Survey  # of the model, on the whole table
    inputs: Inputs
    target: Target
    entries: Array  # positions among the entries that the user has asked about
    n_asked: int  # the number of those
    runner: Runner
    seed: Seed
    rtol: float | None
    memory: Memory = field(default_factory=Memory)

    @classmethod
    def of(
        cls,
        model: Model,
        table: Table,
        uncertainty: Uncertainty,
        limits: InputLimits | None,
        runner: Runner,
        seed: Seed,
        rtol: float | None,
    ) -> "Job":
        """Settle which entries are exact, and in what precision the means travel."""
        X = table.data
        n_rows, n_features = table.shape
        marked = marked_entries(model.estimator, X, uncertainty.columns)
        if marked is not None:
            uncertainty = uncertainty.without(marked)
        refuse_uncertain_categories(model.estimator, table, uncertainty)
        warn_of_column_order(model.estimator, X)
        # Widening keeps preprocessing from rounding the means. But an exact entry must
        # be rounded as in predict, or it may fall on the other side of a threshold.
        std = uncertainty.std
        if has_short_floats(X) and std.shape[1] == n_features and std.all():
            X = widened(X)
        rows = np.arange(n_rows)
        inputs = Inputs(X, uncertainty, rows)
        if limits is not None and len(limits.columns):
            marked = marked_entries(model.estimator, table.data, limits.columns)
            if cut := find_cut(limits, table, uncertainty, marked):
                inputs = inputs.cut_by(cut)
        target = EachRow(n_rows, table.index)
        survey = Survey(model, inputs, table)
        return cls(survey, inputs, target, rows, n_rows, runner, seed, rtol)

    def about(self, target: Target) -> "Job":
        """Return the job of another target, over the same rows."""
        entries = np.arange(target.size)
        return replace(self, target=target, entries=entries, n_asked=target.size)

    @property
    def of_rows(self) -> "Job":
        """The job of the rows that make up the target."""
        return self.about(EachRow(len(self.inputs))) if self.is_of_totals else self

    @property
    def bare(self) -> "Job":
        """The same job without the model's own error."""
        if not self.model.with_variance:
            return self
        return replace(self, survey=self.survey.bare)

    def table_error(self, is_joint: bool) -> TableError:
        """Prepare the model's own error. Only a joint one relates the rows."""
        own = self.model.own_error
        assert own is not None
        if is_joint:
            rows = self.inputs.numbers
            relations = tuple(each[rows] for each in self.survey.own_relations)
            curve = own.joint_curve(self.inputs.X)
        else:
            relations = (INDEPENDENT,) * len(own.effects)
            curve = own.curve_of_single_rows()
        totals = self.target.as_totals()
        return TableError(own, self.bare.around, totals, curve, relations)

    def tables(self, axes: TableAxes, is_joint: bool = False) -> Tables:
        """Prepare to draw whole tables. Totals are always joint."""
        error = None
        if self.model.with_variance:
            error = self.table_error(is_joint or self.is_of_totals)
        return Tables(self.bare.around, axes, self.runner, error)

    def only(self, entries: Array) -> "Job":
        """Keep these ascending positions in this job's own target."""
        if len(entries) == self.target.size:
            return self
        if self.survey.rows_interact:  # so no row can be left out
            target = self.target.as_totals().with_all_rows(entries)
            return replace(self, target=target, entries=self.entries[entries])
        return replace(
            self,
            inputs=self.inputs[self.target.rows_in(entries)],
            target=self.target.only(entries),
            entries=self.entries[entries],
        )

    def in_order(self, rows: Array) -> "Job":
        """Rearrange the rows of totals, which leaves the totals as they are."""
        if (rows[1:] > rows[:-1]).all():
            return self
        totals = self.target.as_totals()
        target = replace(totals, groups=totals.groups[rows], a=totals.a[rows])
        return replace(self, inputs=self.inputs[rows], target=target)

    def described_by(self, uncertainty: Uncertainty) -> "Job":
        return replace(self, inputs=self.inputs.described_by(uncertainty))

    @property
    def model(self) -> Model:
        return self.survey.model

    @property
    def uncertainty(self) -> Uncertainty:
        return self.inputs.uncertainty

    @property
    def is_of_totals(self) -> bool:
        return isinstance(self.target, Totals)

    @property
    def with_cov(self) -> bool:
        """Whether moments come with the covariance between outputs."""
        return self.n_asked * self.survey.n_outputs**2 <= MAX_OUTPUT_COVARIANCES

    @cached_property
    def around(self) -> Neighbourhood:
        return self.survey.neighbourhood(self.inputs)
