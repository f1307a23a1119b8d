"""The nonlinear functions that a problem may hold. Each subclass of `Term` in this folder is one.

Nothing here imports CVXPY until it is given an expression, so that breakpoints alone load quickly.
"""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING

from cvxlift.terms.term import Term

if TYPE_CHECKING:
    import cvxpy as cp

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
KINDS = Term.__subclasses__()


def term_of(expression: cp.Expression) -> Term | None:
    """The term that an expression applies to its one argument, if it applies any.

    A user's own curve carries its term with it.
    """
    if len(expression.args) != 1:
        return None
    own = getattr(expression, "term", None)
    return own or next(filter(None, (kind.recognise(expression) for kind in KINDS)), None)
