"""The largest files that are read. docs/nl_files.md states these numbers."""

MOST_BYTES = 100_000_000
# CVXPY and pickle walk an expression by recursion, with several calls for each level.
MOST_LEVELS = 30
# A defined variable is written out wherever it is used, so a short file can hold a huge matrix.
SPARE_COEFFICIENTS = 5_000_000
# CVXPY visits a shared expression once for each way to it, and the ways can double at each level.
MOST_VISITS = 100_000


class UnreadableError(Exception):
    """The cause of a refusal. Whoever catches it adds the file and the place."""
