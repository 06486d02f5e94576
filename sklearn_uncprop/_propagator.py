"""The exact propagator."""

from typing import Any

from ._base import BasePropagator
from ._exact import exact_budget, exact_interval, exact_moments
from ._results import Budget, Interval, Moments
from ._typing import Data


class UncertaintyPropagator(BasePropagator):
    """Propagate the uncertainty of the inputs through a regressor, exactly.

    It never samples and never linearises. A model without an exact method is refused
    with :class:`UnsupportedModelError`.

    Parameters
    ----------
    estimator : regressor or Pipeline
        The model. If it is fitted, so is the propagator. It is never changed.
    n_jobs : int, default=None
        How many blocks of rows joblib runs at once. ``None`` means 1, unless in a
        :class:`joblib.parallel_config` context; -1 means all cores.
    verbose : int, default=0
        If positive, show progress: a bar if tqdm is installed, else joblib's lines.

    Attributes
    ----------
    estimator_ : regressor or Pipeline
        The fitted clone of ``estimator``. It exists only after :meth:`fit`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.svm import SVR
    >>> from sklearn_uncprop import UncertaintyPropagator
    >>> X = np.linspace(0, 3, 30)[:, None]
    >>> model = UncertaintyPropagator(SVR().fit(X, np.sin(X[:, 0])))
    >>> mean, var = model.predict_moments([[0.5], [1.5]], X_std=0.1)
    >>> np.sqrt(var).round(3)
    array([0.075, 0.01 ])
    """

    def __init__(
        self, estimator: Any, *, n_jobs: int | None = None, verbose: int = 0
    ) -> None:
        self.estimator = estimator
        self.n_jobs = n_jobs
        self.verbose = verbose

    def predict_moments(
        self,
        X_mean: Data,
        X_cov: Any = None,
        *,
        X_std: Any = None,
        bounds: Any = None,
        half_width: Any = None,
        dist: Any = None,
        model_uncertainty: bool = False,
        check_input: bool = True,
    ) -> Moments:
        """Return the exact mean and variance of the prediction.

        Exactly one of ``X_cov``, ``X_std``, ``bounds`` and ``half_width`` describes
        the uncertainty, in the units of ``X_mean``.

        Parameters
        ----------
        X_mean : array-like of shape (n_rows, n_features)
            The inputs' means, as ``predict`` takes them. A table of numbers from the
            ``uncertainties`` package carries its own uncertainty.
        X_cov : array-like, default=None
            Covariance, of shape (n_features, n_features) for all rows or
            (n_rows, n_features, n_features). It may be singular.
        X_std : float, array-like or dict, default=None
            Standard deviations of independent inputs: a scalar, (n_features,),
            (n_rows, n_features), or by feature name. Features left out are exact.
        bounds : tuple, default=None
            Absolute limits ``(lower, upper)``, each like ``X_std``, with ``X_mean``
            as their midpoint.
        half_width : float, array-like or dict, default=None
            Like ``X_std``: each input lies within ``X_mean ± half_width``.
        dist : str, scipy.stats distribution, list or dict, default=None
            The shape, for all features or for each: "normal" ("gaussian"), "uniform"
            ("rectangular"), "triangular", "arcsine", or a scipy.stats distribution,
            whose location and scale are ignored. The default is "normal" with
            ``X_cov`` and ``X_std``, and "uniform" otherwise.
        model_uncertainty : bool, default=False
            Whether to add ``model_var``: the model's own predictive variance (the
            square of ``return_std``) averaged over the inputs. For Gaussian
            processes, BayesianRidge, ARDRegression and relevance vector machines.
        check_input : bool, default=True
            False skips the check that ``X_cov`` is symmetric and positive
            semi-definite, which costs O(n_features³).

        Returns
        -------
        moments : Moments
            Unpacks as ``mean, var``, each shaped like the output of ``predict``.

        Raises
        ------
        UnsupportedModelError
            If the model has no exact method for these inputs.

        Warns
        -----
        PrecisionWarning
            If a variance's estimated relative error exceeds 1e-6.
        """
        call = self._call(X_mean, X_cov, X_std, bounds, half_width, dist, check_input)
        return exact_moments(call, model_uncertainty)

    def predict_interval(
        self,
        X_mean: Data,
        X_cov: Any = None,
        *,
        X_std: Any = None,
        bounds: Any = None,
        half_width: Any = None,
        dist: Any = None,
        coverage: float = 0.95,
        assume: str | None = None,
        model_uncertainty: bool = False,
        check_input: bool = True,
    ) -> Interval:
        """Return a coverage interval, centred on the exact mean.

        The interval is exact for an affine model with normal inputs. Otherwise two
        moments do not fix the distribution, and ``assume`` must be given.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist : object
            The inputs, as for :meth:`predict_moments`.
        coverage : float, default=0.95
            The probability that the interval holds.
        assume : {"normal", "chebyshev"}, default=None
            "normal" takes the prediction to be normal (1.96 standard deviations for
            95 %). "chebyshev" holds for any distribution (4.47).
        model_uncertainty : bool, default=False
            Whether to include the model's own predictive variance.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        interval : Interval
            Unpacks as ``lower, upper``. Its ``method`` records what it rests on.
        """
        call = self._call(X_mean, X_cov, X_std, bounds, half_width, dist, check_input)
        return exact_interval(call, coverage, assume, model_uncertainty)

    def predict_budget(
        self,
        X_mean: Data,
        X_cov: Any = None,
        *,
        X_std: Any = None,
        bounds: Any = None,
        half_width: Any = None,
        dist: Any = None,
        check_input: bool = True,
    ) -> Budget:
        """Return the uncertainty budget: each input's part in the exact variance.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist : object
            The inputs, as for :meth:`predict_moments`.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        budget : Budget
            Sensitivities, contributions and Sobol indices, in the units of ``X_mean``.

        Raises
        ------
        UnsupportedModelError
            As :meth:`predict_moments` does, and for trees, which have no derivative.
        """
        call = self._call(X_mean, X_cov, X_std, bounds, half_width, dist, check_input)
        return exact_budget(call)
