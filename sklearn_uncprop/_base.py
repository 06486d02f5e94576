"""What both propagators share: being a meta-estimator around one model."""

from collections.abc import Mapping
from typing import Any, TypeVar

from sklearn import get_config
from sklearn.base import (
    BaseEstimator,
    MetaEstimatorMixin,
    RegressorMixin,
    clone,
    is_classifier,
)
from sklearn.exceptions import NotFittedError
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.metaestimators import available_if

from ._arguments import Arguments
from ._prediction import Prediction
from ._propagation import Plan
from ._readers import adapted, classes_of, feature_names, is_fitted
from ._typing import Array, Data

_P = TypeVar("_P", bound="BasePropagator")


class BasePropagator(MetaEstimatorMixin, RegressorMixin, BaseEstimator):
    estimator: Any
    response_method: str = "predict"  # for propagators that were stored without it
    random_state: Any
    n_jobs: int | None
    verbose: int

    def fit(self: _P, X: Data, y: Any, **params: Any) -> _P:
        """Fit a clone of the estimator, and keep it as ``estimator_``.

        A propagator around a fitted estimator needs no call to ``fit``. A function
        or a native Booster stays as it is.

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
        model = adapted(self.estimator)
        if hasattr(model, "predict") and not hasattr(model, "fit"):
            self.__dict__.pop("estimator_", None)  # from an earlier estimator
            return self
        if get_config()["enable_metadata_routing"]:  # resolves aliases
            params = process_routing(self, "fit", **params).estimator.fit
        estimator = clone(self.estimator)
        estimator.fit(X, y, **params)  # some packages return None
        self.estimator_ = estimator
        return self

    def propagate(
        self,
        X_mean: Data,
        X_cov: Any = None,
        *,
        X_std: Any = None,
        bounds: Any = None,
        half_width: Any = None,
        dist: Any = None,
        effects: Any = None,
        limits: Any = None,
        model_uncertainty: bool | str = False,
        check_input: bool = True,
    ) -> Prediction:
        """Describe the inputs once, for any number of questions.

        It checks and copies the arguments, and computes nothing yet.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
        model_uncertainty : bool or "fit", default=False
            Whether every answer includes the model's own error. "fit" takes only the
            uncertainty of its curve, and not the scatter about that.
        check_input : bool, default=True
            Whether to check that covariances are covariance matrices.

        Returns
        -------
        prediction : Prediction
            It gives moments, intervals, probabilities, budgets, covariances, draws
            and plots, for the rows or for totals of them.
        """
        return Prediction._lasting(self, Arguments.among(locals()))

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

    @available_if(lambda self: hasattr(self._model(), "predict_proba"))
    def predict_proba(self, X: Data) -> Array:
        """Return a classifier's probabilities, unchanged.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Inputs, taken as exact.

        Returns
        -------
        p : ndarray of shape (n_rows, n_classes)
            In the order of ``classes_``.
        """
        return self._fitted_model().predict_proba(X)

    @available_if(lambda self: hasattr(self._model(), "decision_function"))
    def decision_function(self, X: Data) -> Array:
        """Return a classifier's decision function, unchanged.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Inputs, taken as exact.

        Returns
        -------
        scores : ndarray of shape (n_rows,) or (n_rows, n_classes)
            As the classifier gives them.
        """
        return self._fitted_model().decision_function(X)

    def score(self, X: Data, y: Any, sample_weight: Any = None) -> float:
        """Return R² for a regressor, and the accuracy for a classifier.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Inputs, taken as exact.
        y : array-like of shape (n_rows,) or (n_rows, n_outputs)
            The true values.
        sample_weight : array-like of shape (n_rows,), default=None
            The rows' weights.

        Returns
        -------
        score : float
            At best 1.
        """
        metric = accuracy_score if self._is_classifier else r2_score
        return metric(y, self.predict(X), sample_weight=sample_weight)

    @property
    def classes_(self) -> Array:
        """A classifier's labels."""
        if (classes := classes_of(self._model())) is None:
            raise AttributeError("The estimator has no classes_.")
        return classes

    @property
    def n_features_in_(self) -> int:
        """The number of features that the estimator saw in ``fit``."""
        return self._model().n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The names of the features that the estimator saw in ``fit``."""
        if (names := feature_names(self._model())) is None:
            raise AttributeError("The estimator has no feature_names_in_.")
        return names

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
            if inner.estimator_type == "classifier":
                tags.estimator_type = "classifier"
                tags.regressor_tags = None
                tags.classifier_tags = inner.classifier_tags
        return tags

    @property
    def _is_classifier(self) -> bool:
        model = self._model()
        return classes_of(model) is not None or (
            hasattr(model, "__sklearn_tags__") and is_classifier(model)
        )

    def _model(self) -> Any:
        return adapted(getattr(self, "estimator_", self.estimator))

    def _fitted_model(self) -> Any:
        model = self._model()
        if isinstance(model, type) or not (
            hasattr(model, "predict") or hasattr(model, "fit")
        ):
            raise ValueError(
                "estimator must be an instance of a regressor, or a function of the "
                f"table. Got {model!r}."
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

    def _plan(self) -> Plan:
        """Check the parameters, and say which back ends answer."""
        raise NotImplementedError

    def _once(self, arguments: Mapping[str, Any]) -> Prediction:
        """Propagate for one question, from the ``locals()`` of a shorthand."""
        return Prediction._of(self, Arguments.among(arguments))
