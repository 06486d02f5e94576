"""The propagator that is exact wherever it can be."""

from numbers import Real
from typing import Any

from ._base import BasePropagator
from ._exact import ExactOutcome
from ._outcome import BackEnd
from ._parallel import Runner
from ._propagation import Plan
from ._results import Budget, Interval, Moments
from ._surrogate import FittedOutcome
from ._trees import TreeOutcome
from ._typing import Array, Data


class UncertaintyPropagator(BasePropagator):
    """Propagate the uncertainty of the inputs through a fitted model.

    The result is exact where the model has the structure for it. Other models are
    refused, or with ``method="auto"`` sampled, with a stated error.

    Parameters
    ----------
    estimator : regressor, classifier, Pipeline, Booster or callable
        The model: anything with ``predict``, a Booster of XGBoost or LightGBM, or a
        function from a table to a value, or a row of values, for each of its rows.
        If it is fitted, so is the propagator. It is never changed.
    method : {"exact", "auto"}, default="exact"
        "exact" raises :class:`UnsupportedModelError` where there is no exact method.
        "auto" samples there instead, and only the rows that need it.
    rtol : float, default=None
        The relative error allowed in each variance; the mean is then within ``rtol``
        standard deviations. ``None`` means about nine digits for exact rows, and 1e-2
        for sampled ones. For exact rows, 1e-3 is enough for a report, and much faster
        with forests and with many features.
    response_method : str, default="predict"
        For a classifier, the function whose moments are wanted: "predict_proba",
        "decision_function" or "predict_one_hot". The last is 1 for the predicted class
        and 0 for the others, so its mean is the probability of each decision.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the sampling. An int gives one result, whatever ``n_jobs`` is.
    n_jobs : int, default=None
        How many blocks of rows joblib runs at once. ``None`` means 1, unless in a
        :class:`joblib.parallel_config` context; -1 means all cores.
    verbose : int, default=0
        If positive, show progress: a bar if tqdm is installed, else joblib's lines.

    Attributes
    ----------
    estimator_ : regressor, classifier or Pipeline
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

    # Propagators stored without these parameters take them from the class.
    method: str = "exact"
    rtol: float | None = None
    random_state: Any = 0

    def __init__(
        self,
        estimator: Any,
        *,
        method: str = "exact",
        rtol: float | None = None,
        response_method: str = "predict",
        random_state: Any = 0,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.rtol = rtol
        self.response_method = response_method
        self.random_state = random_state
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
        effects: Any = None,
        limits: Any = None,
        model_uncertainty: bool | str = False,
        check_input: bool = True,
    ) -> Moments:
        """Return the mean and variance of the prediction.

        Exactly one of ``X_cov``, ``X_std``, ``bounds``, ``half_width`` and ``effects``
        describes the uncertainty, in the units of ``X_mean``.

        Parameters
        ----------
        X_mean : array-like of shape (n_rows, n_features)
            The inputs' means, as ``predict`` takes them. They may have astropy or pint
            units. A table of numbers from ``uncertainties`` or GTC, or of pint
            Measurements, carries its own uncertainty. A data frame may have other
            columns beside the features that the model names.
        X_cov : array-like, default=None
            Covariance, of shape (n_features, n_features) for all rows or
            (n_rows, n_features, n_features). It may be singular.
        X_std : float, array-like or dict, default=None
            Standard deviations of independent inputs: a scalar, (n_features,),
            (n_rows, n_features), or by feature name. Features left out are exact.
            In a dict, a string names a column of ``X_mean``: ``{"g": "g_err"}``.
        bounds : tuple, default=None
            Absolute limits ``(lower, upper)``, each like ``X_std``, with ``X_mean``
            as their midpoint.
        half_width : float, array-like or dict, default=None
            Like ``X_std``: each input lies within ``X_mean ± half_width``.
        dist : str, scipy.stats distribution, list or dict, default=None
            The shape, for all features or for each: "normal" ("gaussian"), "uniform"
            ("rectangular"), "triangular", "arcsine", or a scipy.stats distribution,
            whose location and scale are ignored, with a warning if they disagree with
            the other arguments. The default is "normal" with ``X_cov`` and ``X_std``,
            and "uniform" otherwise.
        effects : list of Effect, default=None
            Several sources of error, each with its own size and shape.
        limits : dict, default=None
            What a feature cannot exceed, as ``{"rh": (0, 100), "mass": (0, None)}``.
            Its normal distribution is cut there, and renormalised. Other shapes must
            stay inside. Rows within reach of a limit need ``method="auto"``.
        model_uncertainty : bool or "fit", default=False
            Whether to add ``model_var``: the model's own predictive variance (the
            square of ``return_std``) averaged over the inputs. For Gaussian
            processes, BayesianRidge, ARDRegression, relevance vector machines, and any
            model in a :class:`ValidatedRegressor`. "fit" leaves out the scatter.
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
            With ``method="exact"``, if the model has no exact method for these inputs.

        Warns
        -----
        PrecisionWarning
            If a variance's estimated relative error exceeds ``rtol``; by default
            1e-6 for exact rows and 1e-2 for sampled ones.
        """
        return self._once(locals()).moments()

    def predict_interval(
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
        coverage: float = 0.95,
        assume: str | None = None,
        model_uncertainty: bool | str = False,
        check_input: bool = True,
    ) -> Interval:
        """Return a coverage interval that leaves equal probabilities on both sides.

        It is exact for an affine model with normal inputs, or independent ones of any
        continuous shape. Otherwise ``method="auto"`` samples the limits, to ``rtol``
        standard deviations, and ``method="exact"`` needs ``assume``.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`predict_moments`.
        coverage : float, default=0.95
            The probability that the interval holds.
        assume : {"normal", "chebyshev"}, default=None
            "normal" takes the prediction to be normal (1.96 standard deviations for
            95 %). "chebyshev" holds for any distribution (4.47).
        model_uncertainty : bool or "fit", default=False
            Whether to include the model's own error, or only that of its fit.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        interval : Interval
            Unpacks as ``lower, upper``. Its ``method`` records what it rests on.
        """
        return self._once(locals()).interval(coverage, assume=assume)

    def predict_budget(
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
        check_input: bool = True,
    ) -> Budget:
        """Return the uncertainty budget: each input's part in the variance.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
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
            With ``method="auto"`` their budget has the Sobol indices alone.
        """
        return self._once(locals()).budget()

    def predict_aggregate(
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
        by: Any = None,
        weights: Any = None,
        how: str = "mean",
        check_input: bool = True,
    ) -> Moments:
        """Return the moments of a mean or a sum of the rows' predictions.

        Errors that rows share do not average down. The model's own uncertainty is left
        out.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`predict_moments`.
            Rows are independent, except through shared effects.
        by : array-like of shape (n_rows,), str, pandas.Grouper or list, default=None
            A label for each row, the name of a column or an index level of ``X_mean``,
            a Grouper, or a list of names and Groupers. Each label that occurs gets a
            result. By default all rows go together.
        weights : array-like of shape (n_rows,) or str, default=None
            The rows' weights, or the name of their column or index level. With "sum"
            they may be negative, which gives differences.
        how : {"mean", "sum"}, default="mean"
            Whether to divide by the sum of the weights.
        check_input : bool, default=True
            Whether to check that covariances are covariance matrices.

        Returns
        -------
        moments : Moments
            A row for each label, in sorted order. ``n_samples`` counts the calls of
            the model over all its rows.
        """
        return self._once(locals()).aggregate(by, weights, how).moments()

    def predict_covariance(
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
        check_input: bool = True,
    ) -> Array:
        """Return the covariance between the rows' predictions.

        The model's own uncertainty is left out. The result may have 10⁸ entries.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`predict_moments`.
            Rows are independent, except through shared effects.
        check_input : bool, default=True
            Whether to check that covariances are covariance matrices.

        Returns
        -------
        cov : ndarray of shape (n_rows, n_rows) or (n_rows, n_rows, n_outputs)
            With several outputs, a matrix for each.
        """
        return self._once(locals()).covariance()

    def _plan(self) -> Plan:
        estimator = self._fitted_model()
        if self.method not in ("exact", "auto"):
            raise ValueError(f"method must be 'exact' or 'auto'. Got {self.method!r}.")
        in_turn: list[BackEnd] = [ExactOutcome, TreeOutcome, FittedOutcome]
        return Plan(
            estimator=estimator,
            response_method=self.response_method,
            back_ends=in_turn if self.method == "auto" else [ExactOutcome],
            back_ends_for_draws=in_turn,
            runner=Runner(self.n_jobs, self.verbose),
            rtol=self._checked_rtol(),
        )

    def _checked_rtol(self) -> float | None:
        if self.rtol is None:
            return None
        if not (isinstance(self.rtol, Real) and 0 < self.rtol < 1):
            raise ValueError(
                "rtol must be None or a relative error between 0 and 1, such as 1e-3. "
                f"Got {self.rtol!r}."
            )
        return float(self.rtol)
