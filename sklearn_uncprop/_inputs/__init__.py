"""From the arguments of a call to one validated description of the uncertainty."""

from .arguments import parse_inputs
from .axes import Axes, CauseAxes, rows_of
from .cause import Cause
from .covariance import pivoted_cholesky
from .decaying import InTime
from .effects import parse_effect
from .extra_columns import read_on_features
from .groups import read_groups
from .input_limits import InputLimits, find_cut, read_input_limits
from .inputs import AnyAxes, Inputs
from .lines import Lines, Split
from .merging import with_equal_relations_merged, with_relations_blended
from .output_limits import read_output_limits
from .places import read_times
from .relations import (
    ALL_ROWS,
    INDEPENDENT,
    MAX_DENSE_ROWS,
    ByLabel,
    RowRelation,
    require_few_rows,
)
from .row_sizes import read_row_sizes
from .sharing import read_relation
from .standardised import from_normal, from_uniform
from .summation import HeldBlocks, Summation, sums_by
from .table import Table
from .table_axes import StudentAxes, TableAxes, student_factor
from .uncertainty import Uncertainty
from .weights import read_weights

__all__ = [
    "ALL_ROWS",
    "INDEPENDENT",
    "MAX_DENSE_ROWS",
    "AnyAxes",
    "Axes",
    "ByLabel",
    "Cause",
    "CauseAxes",
    "HeldBlocks",
    "InTime",
    "InputLimits",
    "Inputs",
    "Lines",
    "RowRelation",
    "Split",
    "StudentAxes",
    "Summation",
    "Table",
    "TableAxes",
    "Uncertainty",
    "find_cut",
    "from_normal",
    "from_uniform",
    "parse_effect",
    "parse_inputs",
    "pivoted_cholesky",
    "read_groups",
    "read_input_limits",
    "read_on_features",
    "read_output_limits",
    "read_relation",
    "read_row_sizes",
    "read_times",
    "read_weights",
    "require_few_rows",
    "rows_of",
    "student_factor",
    "sums_by",
    "with_equal_relations_merged",
    "with_relations_blended",
]
