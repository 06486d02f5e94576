"""How often a sampled result is within rtol, or else named in the warning.

Every curve of ``references/curves.py`` is crossed with every law and form, on seeded
rows with means from −2.5 to 2.5 and standard deviations from 0.1 to 1.
"""

import itertools
import sys
import warnings
from typing import NamedTuple

import numpy as np
from opaque import auto
from references.curves import CURVES, FORMS, LAWS, SECOND, Truth, truth

from sklearn_uncprop import PrecisionWarning

RTOL = 0.01
CASES = [
    (kind, name, law, form)
    for kind, curves in CURVES.items()
    for name, law, form in itertools.product(curves, LAWS, FORMS)
]


class Scores(NamedTuple):
    miss: np.ndarray  # the error, over the tolerance
    is_named: np.ndarray
    calls: np.ndarray

    @property
    def is_quietly_wrong(self):
        return (self.miss > 1) & ~self.is_named


def with_named_rows(method, X, **inputs):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PrecisionWarning)
        result = method(X, **inputs)
    named = [row for each in caught for row in each.message.rows]
    return result, np.isin(np.arange(len(X)), named)


def scores(case, question, n_rows):
    kind, name, law, form = case
    seed = CASES.index(case)
    rng = np.random.default_rng(seed)
    mean = rng.uniform(-2.5, 2.5, n_rows)
    std = 10 ** rng.uniform(-1, 0, n_rows)
    curve = CURVES[kind][name]
    rows = [truth(curve, law, form, *row) for row in zip(mean, std)]
    true = Truth(*np.transpose(rows))

    X = mean[:, None]
    X_std = std[:, None]
    if form in SECOND:
        X = X * [1, 0]
        X_std = X_std * [1, SECOND[form]]
    model = auto(FORMS[form](curve), random_state=seed)
    inputs = {"X_std": X_std, "dist": "normal" if law == "normal" else LAWS[law]}
    true_var = true.var + 1e-20  # a constant, to the reference's rounding
    if question == "variance":
        result, is_named = with_named_rows(model.predict_moments, X, **inputs)
        errors = [
            (result.var - true.var) / true_var,
            (result.mean - true.mean) / np.sqrt(true_var),
        ]
    else:
        result, is_named = with_named_rows(model.predict_interval, X, **inputs)
        errors = np.subtract([*result], [true.lower, true.upper]) / np.sqrt(true_var)
    return Scores(np.abs(errors).max(axis=0) / RTOL, is_named, result.n_samples)


def report(question, n_rows):
    by_case = {case: scores(case, question, n_rows) for case in CASES}
    print(f"{question}: rows, within rtol, named, neither, median calls")
    for label in [*CURVES, *LAWS, *FORMS, "all"]:
        chosen = [x for case, x in by_case.items() if label in (*case, "all")]
        joined = Scores(*np.concatenate(chosen, axis=1))
        joined = joined._replace(is_named=joined.is_named > 0)
        neither = joined.is_quietly_wrong.mean()
        named = joined.is_named.mean()
        print(
            f"{label:14}{len(joined.miss):6}{1 - named - neither:9.2%}{named:8.2%}"
            f"{neither:8.2%}{np.median(joined.calls):8.0f}"
        )
    return by_case


if __name__ == "__main__":
    for question in sys.argv[1:] or ["variance", "limits"]:
        report(question, n_rows=62)
