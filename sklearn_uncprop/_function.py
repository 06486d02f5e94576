"""``predict_moments`` for estimators that do not forward the method."""

from typing import Any

from ._propagator import UncertaintyPropagator
from ._readers import final_propagator, is_function
from ._results import Moments
from ._typing import Data


def as_propagator(estimator: Any) -> Any:
    """Wrap the whole estimator, with the settings of the propagator it ends in."""
    last = final_propagator(estimator)
    if last is None:
        method = "auto" if is_function(estimator) else "exact"
        return UncertaintyPropagator(estimator, method=method)
    if last is estimator:
        return last
    return type(last)(**(last.get_params(deep=False) | {"estimator": estimator}))


def predict_moments(
    estimator: Any, X_mean: Data, X_cov: Any = None, **options: Any
) -> Moments:
    """Return the mean and variance of an estimator's prediction.

    Pipelines and searches do not forward ``predict_moments`` to their last step. This
    function propagates through all their steps, by the method of the propagator
    they end in, or exactly if there is none. A plain function, which has no exact
    method, is sampled.

    Parameters
    ----------
    estimator : regressor or callable
        A fitted model, Pipeline or search, or a function of the table.
    X_mean : array-like of shape (n_rows, n_features)
        The inputs' means, in the units of ``estimator.predict``.
    X_cov : array-like, default=None
        Their covariance, in the same units.
    **options : dict
        The other arguments of :meth:`UncertaintyPropagator.predict_moments`.

    Returns
    -------
    moments : Moments
        Unpacks as ``mean, var``.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_uncprop import UncertaintyPropagator, predict_moments
    >>> last = UncertaintyPropagator(LinearRegression())
    >>> pipeline = make_pipeline(StandardScaler(), last).fit([[0], [10]], [0, 30])
    >>> predict_moments(pipeline, [[4]], X_std=0.5).std
    array([1.5])
    """
    return as_propagator(estimator).predict_moments(X_mean, X_cov, **options)
