"""The sampling propagator."""

from functools import partial
from numbers import Integral
from typing import Any

from ._base import BasePropagator
from ._parallel import Runner
from ._propagation import Plan
from ._results import Interval, Moments
from ._sampling import PlainOutcome, Settings
from ._typing import Array, Data

_FEWEST = 32


class MonteCarloPropagator(BasePropagator):
    """Propagate the uncertainty of the inputs through any model, by sampling.

    This is the plain procedure of JCGM 101:2008, and so an independent check on
    :class:`UncertaintyPropagator`. Results carry standard errors.

    Parameters
    ----------
    estimator : regressor, classifier, Pipeline, Booster or callable
        The model: anything with ``predict``, a Booster of XGBoost or LightGBM, or a
        function from a table to a value, or a row of values, for each of its rows.
        If it is fitted, so is the propagator. It is never changed.
    n_samples : int or "auto", default="auto"
        Draws per row, at least 32; Sobol points are at their best with a power of
        two. "auto" draws until the result is stable to ``significant_digits``
        (JCGM 101:2008, 7.9): at least 32,768 and at most 8,388,608, which gives a
        :class:`PrecisionWarning` if it was not enough.
    sampler : {"sobol", "random"}, default="sobol"
        Scrambled Sobol points, or plain pseudo-random numbers.
    significant_digits : int, default=2
        The digits of the standard uncertainty that "auto" settles.
    response_method : str, default="predict"
        For a classifier, the function whose moments are wanted: "predict_proba",
        "decision_function" or "predict_one_hot". The last is 1 for the predicted class
        and 0 for the others, so its mean is the probability of each decision.
    random_state : int, RandomState, Generator or None, default=None
        An int gives the same result in every call, whatever ``n_jobs`` is.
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
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from sklearn_uncprop import MonteCarloPropagator
    >>> step = KNeighborsRegressor(1).fit([[0], [1]], [0, 10])
    >>> model = MonteCarloPropagator(step, random_state=0)
    >>> model.predict_moments([[0.4]], half_width=0.5)
    Moments (monte carlo), 1 row
    0  4.0 ± 4.9
    """

    def __init__(
        self,
        estimator: Any,
        *,
        n_samples: int | str = "auto",
        sampler: str = "sobol",
        significant_digits: int = 2,
        response_method: str = "predict",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.sampler = sampler
        self.significant_digits = significant_digits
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
        """Estimate the mean and variance of the prediction.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
        model_uncertainty : bool or "fit", default=False
            Whether to average ``predict(return_std=True)``, squared, into
            ``model_var``.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        moments : Moments
            Unpacks as ``mean, var``; also has ``mean_error``, ``var_error`` and
            ``n_samples``.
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
        shortest: bool = False,
        model_uncertainty: bool | str = False,
        check_input: bool = True,
    ) -> Interval:
        """Estimate a coverage interval for the prediction (JCGM 101:2008, 7.7).

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist, effects, limits : object
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
        coverage : float, default=0.95
            The probability that the interval holds.
        shortest : bool, default=False
            Whether to give the shortest interval, instead of the one that leaves
            equal probabilities on both sides.
        model_uncertainty : bool or "fit", default=False
            Whether to add, to each draw, normal noise of the model's own
            predictive standard deviation there.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        interval : Interval
            Unpacks as ``lower, upper``.
        """
        return self._once(locals()).interval(coverage, shortest=shortest)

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
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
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
            A row for each label, in sorted order. ``n_samples`` counts the tables
            drawn, which are plain random numbers whatever the ``sampler``.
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
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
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
        back_ends = [partial(PlainOutcome, self._settings())]
        return Plan(
            estimator=estimator,
            response_method=self.response_method,
            back_ends=back_ends,
            back_ends_for_draws=back_ends,
            runner=Runner(self.n_jobs, self.verbose),
            rtol=None,
        )

    def _settings(self) -> Settings:
        count = self.n_samples
        digits = self.significant_digits
        if count != "auto" and not (isinstance(count, Integral) and count >= _FEWEST):
            raise ValueError(
                f"n_samples must be 'auto' or an int of at least {_FEWEST}, such as "
                f"100_000. Got {count!r}."
            )
        if self.sampler not in ("sobol", "random"):
            raise ValueError(
                f"sampler must be 'sobol' or 'random'. Got {self.sampler!r}."
            )
        if not isinstance(digits, Integral) or digits < 1:
            raise ValueError(
                f"significant_digits must be a positive int. Got {digits!r}."
            )
        n_samples = None if count == "auto" else int(count)
        return Settings(n_samples, self.sampler, int(digits))
