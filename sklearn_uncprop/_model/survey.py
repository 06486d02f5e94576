"""What is found out about a model on a table, when it is first needed."""

from functools import cached_property

import numpy as np

from .._containers import applied, take_rows
from .._errors import RowError, UnsupportedModelError, unsupported
from .._inputs import Inputs, RowRelation, Table, read_relation
from .._readers import ExactModel, Probe
from .._typing import Array
from .model import Model
from .neighbourhood import Neighbourhood
from .row_behaviour import RowBehaviour, Trial, user_code_in
from .whole_table import WholeTable


class Survey:
    def __init__(self, model: Model, inputs: Inputs, table: Table) -> None:
        self.model = model
        self._table = table
        self.inputs = inputs
        self._exact: ExactModel | None = None
        self._refusal: UnsupportedModelError | None = None

    @cached_property
    def bare(self) -> "Survey":
        """That of the model without its own error."""
        return Survey(Model(self.model.estimator, None), self.inputs, self._table)

    @cached_property
    def own_relations(self) -> tuple[RowRelation, ...]:
        """How the effects on the model's output relate between the table's rows."""
        assert self.model.own_error is not None
        effects = self.model.own_error.effects
        try:
            return tuple(read_relation(each.shared, self._table) for each in effects)
        except ValueError as error:
            raise ValueError(
                "The model's scatter relates rows by its groups or along, so X_mean "
                f"needs those columns or index levels too. {error}"
            ) from error

    @property
    def is_vector(self) -> bool:
        """Whether ``predict`` returns one."""
        return self._exact.is_vector if self._exact else self._first_rows.ndim == 1

    @property
    def n_outputs(self) -> int:
        return self._exact.form.width if self._exact else self._first_rows[0].size

    @cached_property
    def _first_rows(self) -> Array:
        """Have ``predict`` check the columns, and show the shape of its output."""
        X = self.inputs.X
        for rows in slice(0, 2), slice(0, self.model.capacity):  # a window may be long
            try:
                first = applied(self.model.estimator.predict, take_rows(X, rows))
                return np.asarray(first)
            except UnsupportedModelError:
                raise
            except ValueError as error:
                failure = error
        raise self.model.rejection(X, rows, failure) from failure

    @cached_property
    def _centre(self) -> Array:
        return self.model.predict_means(self.inputs.X)

    @cached_property
    def _trial(self) -> Trial | None:
        if not user_code_in(self.model.estimator):
            return None
        try:
            return Trial.of(self.model, self.inputs, self._centre)
        except (ValueError, LookupError):  # reading or sampling will explain it
            return None

    @cached_property
    def behaviour(self) -> RowBehaviour:
        return self._trial.behaviour() if self._trial else RowBehaviour.APART

    @property
    def keeps_index(self) -> bool:
        """Whether tables of displaced rows must keep the labels of those rows."""
        return self.behaviour is not RowBehaviour.APART

    @property
    def rows_interact(self) -> bool:
        return self.behaviour is RowBehaviour.INTERACTS

    def _refuse_interacting_rows(self) -> None:
        if self._trial and self.rows_interact:
            raise unsupported(
                f"The rows' predictions depend on each other, through "
                f"{self._trial.culprit()}, as with a lag, a difference or a rolling "
                "mean, so whole tables must be drawn"
            )

    def neighbourhood(self, inputs: Inputs) -> Neighbourhood:
        """Prepare to evaluate the model around these rows of the table."""
        _ = self._first_rows  # wrong columns are best explained by predict
        calls = np.zeros(len(self.inputs), dtype=int)
        if self._trial:
            calls[self._trial.rows] = self._trial.calls
        rows = inputs.numbers
        kind = WholeTable if self.rows_interact else Neighbourhood
        return kind.of(
            self.model, inputs, self._centre[rows], calls[rows], self.keeps_index
        )

    def exact(self) -> ExactModel:
        """Return the model's form, or raise the reason why it has none."""
        if self._refusal is not None:
            raise self._refusal
        if self._exact is None:
            try:
                self._exact = self._read()
            except UnsupportedModelError as refusal:
                self._refuse_interacting_rows()  # which is the better reason
                self._refusal = refusal
                raise
        return self._exact

    def _read(self) -> ExactModel:
        try:
            return self._read_beside(-1)
        except _RowRefused as first:
            try:  # the last row may be the only one that is refused
                return self._read_beside(None)
            except _RowRefused:
                raise first.refusal from None

    def _read_beside(self, other_row: int | None) -> ExactModel:
        uncertainty = self.inputs.uncertainty
        probe = Probe.of(
            self.inputs.X,
            uncertainty.columns,
            uncertainty.std,
            other_row,
            self.keeps_index,
        )
        try:
            return ExactModel.read(
                self.model.estimator, probe, self.model.has_uncertain_curve
            )
        except UnsupportedModelError:
            raise
        except RowError as error:
            failure: Exception = error.numbered(probe.rows)
            if error.is_refusal:
                raise _RowRefused(failure) from None
            if np.isin(probe.rows[error.rows], [0, 1]).any():
                raise failure from None
        except (ValueError, LookupError) as error:
            failure = error
            self._refuse_interacting_rows()
        _ = self._first_rows  # wrong columns are best explained by predict
        raise failure


class _RowRefused(Exception):
    def __init__(self, refusal: Exception) -> None:
        self.refusal = refusal
