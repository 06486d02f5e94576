"""A model's own error, averaged over drawn tables."""

import numpy as np

from .._errors import Fault, listed
from .._estimate import OwnErrorEstimate, shortfall
from .._typing import Array
from .table_error import TableError
from .tables import Tables

_FEWEST = 32  # tables
_MOST = 2**17
_MAX_NUMBERS = 2**26


def averaged_error(
    tables: Tables, entropy: int, rtol: float, input_var: Array, with_between: bool
) -> OwnErrorEstimate:
    """Double the tables until the error is within rtol of the whole variance."""
    error = tables.error
    assert error is not None
    if error.own.is_constant or not error.around.inputs.is_uncertain.any():
        return error_at_means(error, with_between)

    each = []
    between = np.zeros(())
    count = 0
    while True:
        more = max(count, _FEWEST)
        for drawn in tables.drawn([entropy, 3, count], more):
            given = tables.given(drawn)
            each.append(error.by_line(given))
            if with_between:
                between = between + error.between(given)
        count += more
        lines = np.concatenate(each, axis=3)  # (G, 2, k, count)
        whole = lines.sum(axis=1)
        standard_error = whole.std(axis=2, ddof=1) / np.sqrt(count)
        short = shortfall(standard_error, rtol * (whole.mean(axis=2) + input_var))
        if (short <= 1).all() or count >= _MOST or lines.size > _MAX_NUMBERS:
            break
    return OwnErrorEstimate(
        entries=np.arange(len(lines)),
        calls=count * error.totals.n_rows,
        shortfall=short,
        fit=lines[:, 0].mean(axis=2),
        scatter=lines[:, 1].mean(axis=2),
        error=standard_error,
        between=np.moveaxis(between / count, 0, 2) if with_between else None,
    )


def error_at_means(error: TableError, with_between: bool) -> OwnErrorEstimate:
    """That is exact, if the inputs or the error's size are fixed."""
    given = error.at_means()
    between = np.moveaxis(error.between(given), 0, 2) if with_between else None
    fit, scatter = error.by_line(given)[..., 0].swapaxes(0, 1)
    return OwnErrorEstimate.exact(fit, scatter, between)


def unsettled(estimate: OwnErrorEstimate, entries: Array, rtol: float) -> list[Fault]:
    short = entries[estimate.shortfall > 1]
    if not short.size:
        return []
    text = (
        f"The model's own variance changes so much with the inputs that its mean is "
        f"not known to {rtol:g} for {listed(short)}."
    )
    return [Fault(short, text)]
