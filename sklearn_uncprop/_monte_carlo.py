"""The sampling propagator."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._base import BasePropagator
from ._results import Interval, Moments
from ._sampling import Settings, sampled_interval, sampled_moments
from ._typing import Data

_FEWEST = 32


class MonteCarloPropagator(BasePropagator):
    """Propagate the uncertainty of the inputs through any regressor, by sampling.

    Use it to check an exact result, for models without an exact method, and for
    coverage intervals that assume no distribution. Results carry standard errors.

    Parameters
    ----------
    estimator : regressor or Pipeline
        The model. If it is fitted, so is the propagator. It is never changed.
    n_samples : int or "auto", default="auto"
        Draws per row, at least 32; Sobol points are at their best with a power of
        two. "auto" draws until the result is stable to ``significant_digits``
        (JCGM 101:2008, 7.9): at least 32,768 and at most 8,388,608, which gives a
        :class:`PrecisionWarning` if it was not enough.
    sampler : {"sobol", "random"}, default="sobol"
        Scrambled Sobol points, or plain pseudo-random numbers.
    significant_digits : int, default=2
        The digits of the standard uncertainty that "auto" settles.
    random_state : int, RandomState, Generator or None, default=None
        An int gives the same result in every call, whatever ``n_jobs`` is.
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
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.sampler = sampler
        self.significant_digits = significant_digits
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
        model_uncertainty: bool = False,
        check_input: bool = True,
    ) -> Moments:
        """Estimate the mean and variance of the prediction.

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist : object
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
        model_uncertainty : bool, default=False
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
        call = self._call(X_mean, X_cov, X_std, bounds, half_width, dist, check_input)
        return sampled_moments(call, self._settings(model_uncertainty))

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
        shortest: bool = False,
        model_uncertainty: bool = False,
        check_input: bool = True,
    ) -> Interval:
        """Estimate a coverage interval for the prediction (JCGM 101:2008, 7.7).

        Parameters
        ----------
        X_mean, X_cov, X_std, bounds, half_width, dist : object
            The inputs, as for :meth:`UncertaintyPropagator.predict_moments`.
        coverage : float, default=0.95
            The probability that the interval holds.
        shortest : bool, default=False
            Whether to give the shortest interval, instead of the one that leaves
            equal probabilities on both sides.
        model_uncertainty : bool, default=False
            Whether to add, to each draw, normal noise of the model's own
            predictive standard deviation there.
        check_input : bool, default=True
            Whether to check that ``X_cov`` is a covariance matrix.

        Returns
        -------
        interval : Interval
            Unpacks as ``lower, upper``.
        """
        call = self._call(X_mean, X_cov, X_std, bounds, half_width, dist, check_input)
        return sampled_interval(
            call, self._settings(model_uncertainty), coverage, shortest
        )

    def _settings(self, model_uncertainty: bool) -> Settings:
        count, digits = self.n_samples, self.significant_digits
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
        rng = self.random_state
        if not isinstance(rng, np.random.Generator):
            rng = check_random_state(rng)
        entropy = int.from_bytes(rng.bytes(16), "little")
        total = None if count == "auto" else int(count)
        return Settings(total, self.sampler, digits, entropy, bool(model_uncertainty))
