"""A regressor that knows how far it is from the truth."""

from collections.abc import Iterator
from copy import deepcopy
from datetime import timedelta
from typing import Any

import numpy as np
from sklearn.base import (
    BaseEstimator,
    MetaEstimatorMixin,
    RegressorMixin,
    clone,
    is_classifier,
)
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from .._containers import as_columns
from .._decay import Decay
from .._output_effects import (
    FIT,
    KNOWN,
    SCATTER,
    CoefficientError,
    OutputEffect,
    SizeEstimate,
)
from .._readers import OwnError, feature_names, matrix_root
from .._typing import Array, Data
from .design import is_least_squares, linear_designs
from .folds import HeldOut, cross_validated, predicted_by
from .learning import Learned, learned
from .scatter import PARTS
from .training import Training, as_rows, is_frozen, only_features, read_training


class ValidatedRegressor(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    """Predict what an estimator does, and learn how far that is from the truth.

    Give it to a propagator, and ask with ``model_uncertainty=True``. Its error then
    joins that of the inputs in every answer. It holds for new rows that are like those
    it was fitted on, and does not cover extrapolation or a later drift.

    Parameters
    ----------
    estimator : regressor
        ``LinearRegression`` and ``Ridge``, also after transformers, have closed forms.
        Others are judged by held-out residuals. Wrap a fitted model in
        :class:`~sklearn.frozen.FrozenEstimator`; then all rows count as held out.
    cv : int or cross-validation splitter, default=5
        The folds. A number keeps groups, or else stretches of time, together, and does
        not shuffle.
    groups : str, default=None
        A column or an index level, such as a site or a batch, whose rows share part of
        their residual.
    along : str, default=None
        A column or an index level of times or numbers, along which part of the
        residuals' correlation decays. With ``groups``, it does so within each group.
    relative : bool, default=False
        Whether the scatter is a fraction of the prediction.
    n_jobs : int, default=None
        The number of folds to fit at once.

    Attributes
    ----------
    estimator_ : regressor
        Fitted on all rows.
    residuals_ : ndarray, shaped like y
        y less the prediction, which is held out unless there is a closed form.
    scatter_ : float or ndarray of shape (n_outputs,)
        The standard deviation of the residuals that the stated errors do not explain.
    dof_ : float or ndarray of shape (n_outputs,)
        Its degrees of freedom.
    correlation_length_ : float, timedelta or ndarray of shape (n_outputs,)
        With ``along``, the length of the part that decays.

    Examples
    --------
    A calibration line from six points, and a new reading of 3.5 ± 0.2:

    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn_uncprop import UncertaintyPropagator, ValidatedRegressor
    >>> X = [[1], [2], [3], [4], [5], [6]]
    >>> y = [3.3, 5.6, 7.1, 9.3, 10.7, 12.1]
    >>> line = ValidatedRegressor(LinearRegression()).fit(X, y)
    >>> round(line.scatter_, 2), line.dof_
    (0.32, 4.0)
    >>> model = UncertaintyPropagator(line)
    >>> result = model.predict_moments([[3.5]], X_std=0.2, model_uncertainty=True)
    >>> result.var.round(3), result.model_var.round(3)
    (array([0.124]), array([0.122]))
    """

    def __init__(
        self,
        estimator: Any,
        *,
        cv: Any = 5,
        groups: str | None = None,
        along: str | None = None,
        relative: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.cv = cv
        self.groups = groups
        self.along = along
        self.relative = relative
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Data,
        y: Any,
        X_cov: Any = None,
        *,
        X_std: Any = None,
        bounds: Any = None,
        half_width: Any = None,
        dist: Any = None,
        effects: Any = None,
        limits: Any = None,
        y_std: Any = None,
        **params: Any,
    ) -> "ValidatedRegressor":
        """Fit the estimator, and learn its error from the residuals.

        What the stated errors explain of the residuals is not the model's error.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The measured inputs. A column that another argument names, such as a time
            or an error, is no feature, unless the estimator names it too.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            The reference values.
        X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The errors of ``X``, as for :meth:`UncertaintyPropagator.predict_moments`.
        y_std : float, array-like or str, default=None
            The standard uncertainties of ``y``, or the name of their column. They do
            not weight the fit; pass ``sample_weight`` for that.
        **params : dict
            Passed on to the estimator's ``fit``.

        Returns
        -------
        self : object
            The fitted regressor.
        """
        self._check_parameters()
        uncertainty = {
            "X_cov": X_cov,
            "X_std": X_std,
            "bounds": bounds,
            "half_width": half_width,
            "dist": dist,
            "effects": effects,
            "limits": limits,
        }
        training = read_training(self, X, y, y_std, uncertainty, params)
        fitted = clone(self.estimator)
        if not is_frozen(fitted):
            fitted.fit(training.features, training.target, **params)

        designs = None
        if is_frozen(fitted) or is_least_squares(fitted):
            held_out = predicted_by(fitted, training, np.arange(len(training.y)))
            designs = linear_designs(fitted, training, held_out.predictions)
        if designs is None and not is_frozen(fitted):
            held_out = cross_validated(self.estimator, training, self.cv, self.n_jobs)
        outputs = learned(training, held_out, designs, self.relative)

        self.estimator_ = fitted
        self._centre = designs[0].centre if designs else None
        self._keep(training, held_out, outputs)
        return self

    def predict(self, X: Data, return_std: bool = False) -> Any:
        """Return the estimator's predictions.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Inputs, taken as exact.
        return_std : bool, default=False
            Whether to add the model's own standard uncertainty: fit and scatter.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions.
        std : ndarray, shaped like y
            Only with ``return_std``.
        """
        check_is_fitted(self)
        X = only_features(X, feature_names(self.estimator_))
        predictions = self.estimator_.predict(X)
        if not return_std:
            return predictions
        error = OwnError.of(self, with_scatter=True)
        variances = error.at_rows(as_rows(X), as_columns(predictions))
        return predictions, np.sqrt(variances).reshape(np.shape(predictions))

    @property
    def n_features_in_(self) -> int:
        """The number of features that the estimator was fitted on."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The names of those features."""
        return self.estimator_.feature_names_in_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inner = get_tags(self.estimator)
        tags.input_tags = deepcopy(inner.input_tags)
        tags.target_tags.multi_output = inner.target_tags.multi_output
        tags.target_tags.positive_only = inner.target_tags.positive_only
        if inner.regressor_tags is not None:
            tags.regressor_tags = deepcopy(inner.regressor_tags)
        return tags

    def _check_parameters(self) -> None:
        if not hasattr(self.estimator, "fit") or is_classifier(self.estimator):
            raise ValueError(
                f"estimator must be a regressor. Got {type(self.estimator).__name__}."
            )
        if not isinstance(self.relative, bool | np.bool_):
            raise ValueError(f"relative must be True or False. Got {self.relative!r}.")

    def _keep(
        self, training: Training, held_out: HeldOut, outputs: list[Learned]
    ) -> None:
        """Keep plain arrays alone, with outputs along their first axis, for pickles."""
        self._variances = np.array([each.scatter.variances for each in outputs])
        self._dof = np.array([each.scatter.dof for each in outputs])
        self._lengths = np.array([each.scatter.length for each in outputs])
        self._fit_roots = [list(map(matrix_root, each.fit_cov)) for each in outputs]
        self._is_in_seconds = training.is_in_seconds
        self._arranged_by = self.groups, self.along
        self._is_relative = bool(self.relative)

        def by_output(values: Any) -> Any:
            array = np.array(values)
            return array.tolist()[0] if training.is_vector else array

        residuals = np.full(training.y.shape, np.nan)
        residuals[held_out.rows] = training.y[held_out.rows] - held_out.predictions
        self.residuals_ = residuals[:, 0] if training.is_vector else residuals
        self.scatter_ = by_output(np.sqrt(self._variances.sum(axis=1)))
        self.dof_ = by_output([each.scatter.effective_dof for each in outputs])
        self.__dict__.pop("correlation_length_", None)
        if self.along is not None:
            self.correlation_length_ = by_output(
                [self._length(j) for j in range(len(outputs))]
            )

    def _length(self, output: int) -> Any:
        length = float(self._lengths[output])
        return timedelta(seconds=length) if self._is_in_seconds else length

    # What the propagators see.

    def _estimates(self, output: int) -> list[SizeEstimate]:
        """Return those of the scatter's parts, and then that of the stated errors."""
        return [*map(SizeEstimate, PARTS, self._dof[output].tolist()), KNOWN]

    def _output_effects(self) -> list[OutputEffect]:
        effects = [
            effect
            for output in range(len(self._variances))
            for effect in self._effects_on(output)
        ]
        return [effect for effect in effects if effect.std.any()]

    def _effects_on(self, output: int) -> Iterator[OutputEffect]:
        groups, along = self._arranged_by
        decay = along and Decay(along, self._length(output), within=groups)
        estimates = self._estimates(output)
        unit = np.eye(len(self._variances))[output]
        is_relative = self._is_relative

        sizes = np.sqrt(self._variances[output])
        for size, shared, estimate in zip(sizes, [False, groups, decay], estimates):
            yield OutputEffect(SCATTER, size * unit, shared, is_relative, estimate)
        if self._centre is None:  # the fit is then one offset, which all rows share
            for root, estimate in zip(self._fit_roots[output], estimates):
                size = abs(root[0, 0])
                yield OutputEffect(FIT, size * unit, True, is_relative, estimate)

    def _coefficient_errors(self) -> list[CoefficientError]:
        """Each output has at least one, unless there is no closed form."""
        if self._centre is None:
            return []
        return [
            CoefficientError(output, self._centre, root, estimate)
            for output, roots in enumerate(self._fit_roots)
            for root, estimate in zip(roots, self._estimates(output))
            if root.any() or (estimate is KNOWN and not any(map(np.any, roots)))
        ]
