"""Exact totals of rows, and covariances between them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from .._call import Call
from .._errors import unsupported
from .._forms.pooling import Pool
from .._forms.shared_series import shared_series
from .._typing import Found
from .blocks import Block, read_model, run_blocks
from .moments import block_moments

#: What a series may drop, as a share of the rows' variance times the tolerance. A total
#: may have far less variance than its rows, and then takes the second.
_MARGINS = (1e-2, 1e-9)
_ENOUGH = 1e-8  # without rtol, no second pass is made for a smaller error
_USELESS = 1e-2


def exact_pooled(call: Call, pool: Pool) -> Found:
    call = replace(call, entropy=None)  # one refused row refuses its total
    model = read_model(call)
    for term in model.form.terms if call.uncertainty.shared_causes else ():
        term.check_shareable()
    for margin in _MARGINS:
        pieces = run_blocks(partial(_task, pool, margin), call, model, pool.order)
        found = pool.combined(chain.from_iterable(each for _, each in pieces))
        if found["error"].max() <= (call.rtol or _ENOUGH):
            break
    if found["error"].max() > max(call.rtol or 0, _USELESS):
        raise unsupported(
            f"{model.form.terms[0].source} has no exact method for so many shared "
            "errors, or such wide ones"
        )
    return found | {"is_vector": np.array(model.is_vector)}


def _task(pool: Pool, margin: float, rows: slice) -> Callable[[Block], list[Any]]:
    return partial(_pieces, pool[rows], margin)


def _pieces(pool: Pool, margin: float, block: Block) -> list[Any]:
    rtol = block.rtol * min(1, max(100 * margin, 1e-4))
    moments = block_moments(replace(block, rtol=rtol))
    series = shared_series(block.form, block.uncertainty, moments, margin * block.rtol)
    return [pool[rows].piece(each) for rows, each in series]
