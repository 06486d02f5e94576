"""What both propagators share: being a meta-estimator around one regressor."""

from typing import Any, TypeVar

from sklearn.base import BaseEstimator, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from ._call import Call
from ._inputs import parse_inputs
from ._readers import is_fitted
from ._typing import Array, Data

_P = TypeVar("_P", bound="BasePropagator")


class BasePropagator(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    estimator: Any
    n_jobs: int | None
    verbose: int

    def fit(self: _P, X: Data, y: Any, **params: Any) -> _P:
        """Fit a clone of the estimator, and keep it as ``estimator_``.

        A propagator around a fitted estimator needs no call to ``fit``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Training data.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Targets.
        **params : dict
            Passed on to the estimator's ``fit``.

        Returns
        -------
        self : object
            The fitted propagator.
        """
        estimator = clone(self.estimator)
        estimator.fit(X, y, **params)  # some packages return None
        self.estimator_ = estimator
        return self

    def predict(self, X: Data) -> Array:
        """Predict with the estimator, unchanged.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Inputs, taken as exact.

        Returns
        -------
        y : ndarray of shape (n_rows,) or (n_rows, n_outputs)
            The estimator's predictions.
        """
        return self._fitted_model().predict(X)

    @property
    def n_features_in_(self) -> int:
        """The number of features that the estimator saw in ``fit``."""
        return self._model().n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The names of the features that the estimator saw in ``fit``."""
        return self._model().feature_names_in_

    def get_metadata_routing(self) -> MetadataRouter:
        """Route metadata to the estimator's ``fit``, and to ``score``.

        Returns
        -------
        routing : sklearn.utils.metadata_routing.MetadataRouter
            The routing information.
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(estimator=self.estimator, method_mapping=mapping)

    def __sklearn_is_fitted__(self) -> bool:
        return is_fitted(self._model())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if hasattr(self.estimator, "__sklearn_tags__"):
            inner = get_tags(self.estimator)
            tags.input_tags = inner.input_tags
            tags.target_tags = inner.target_tags
            tags.regressor_tags = inner.regressor_tags or tags.regressor_tags
            tags.non_deterministic = inner.non_deterministic
        return tags

    def _model(self) -> Any:
        return getattr(self, "estimator_", self.estimator)

    def _fitted_model(self) -> Any:
        model = self._model()
        if isinstance(model, type) or not (
            hasattr(model, "predict") or hasattr(model, "fit")
        ):
            raise ValueError(
                f"estimator must be an instance of a regressor. Got {model!r}."
            )
        if not is_fitted(model):
            raise NotFittedError(
                f"The {type(model).__name__} in this {type(self).__name__} is not "
                "fitted. Wrap a fitted estimator, or call fit."
            )
        if not hasattr(model, "predict"):
            raise ValueError(
                f"This {type(model).__name__} has no predict method. Wrap a regressor; "
                "a search needs refit=True."
            )
        return model

    def _call(
        self,
        X_mean: Data,
        X_cov: Any,
        X_std: Any,
        bounds: Any,
        half_width: Any,
        dist: Any,
        check_input: bool,
    ) -> Call:
        model = self._fitted_model()
        names = getattr(model, "feature_names_in_", None)
        inputs = parse_inputs(
            X_mean, X_cov, X_std, bounds, half_width, dist, check_input, names
        )
        return Call(model, *inputs, self.n_jobs, self.verbose)
