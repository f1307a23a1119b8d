"""The user's own Python functions in a problem: their hash, and their way to another process."""

import dis
import functools
import hashlib
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import resolve_name
from numbers import Number
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]
import numpy as np
from cvxpy.expressions.leaf import Leaf

from echelon_support.errors import InputError

# Every worker has these, wherever they are installed.
SHARED = ("cvxlift", "piecewise", "conic", "compare", "echelon_support", "cvxpy", "numpy", "scipy")
PICKLE_PROTOCOL = 4


def hash_of_code(function: object) -> bytes:
    """A hash of a callable's code and of all the data that it names, the same in every process.

    Values at some points would not do, since two price lists may differ only between them.
    """
    try:
        return _Hasher().of(function)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, RecursionError) as error:
        raise _unsendable(error) from None


def pickled(thing: object, *, has_user_code: bool) -> bytes:
    """For `pickle.loads` in a process that has neither the user's notebook nor their files."""
    with _own_modules_by_value() if has_user_code else nullcontext():
        try:
            _Pickler(sent := io.BytesIO()).dump(thing)
            return sent.getvalue()
        except (TypeError, ValueError, AttributeError, pickle.PicklingError) as error:
            raise _unsendable(error) from None


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """Writes a module of the user's before its members, since they may refer back to it."""
        if isinstance(thing, ModuleType) and _is_own(thing.__name__):
            members = {name: each for name, each in vars(thing).items() if name[:2] != "__"}
            return ModuleType, (thing.__name__,), members
        return super().reducer_override(thing)


def _unsendable(error: Exception) -> InputError:
    return InputError(
        f"a function in the problem cannot be sent to a worker ({error}). Let it use plain data "
        "only, or give it as piecewise.table"
    )


@contextmanager
def _own_modules_by_value() -> Iterator[None]:
    """Inside, cloudpickle writes the functions of the user's own modules whole."""
    registered = cloudpickle.list_registry_pickle_by_value()
    names = [name for name in list(sys.modules) if name not in registered and _is_own(name)]
    modules = [each for name in names if getattr(each := sys.modules[name], "__name__", "") == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@functools.cache
def _installation() -> tuple[str, ...]:
    paths = (sysconfig.get_path(key) for key in ("stdlib", "platstdlib", "purelib", "platlib"))
    return (*paths, *site.getsitepackages(), site.getusersitepackages())


def _is_own(module_name: str | None) -> bool:
    """Whether a module is the user's script, notebook or file, and no installed library."""
    module = sys.modules.get(module_name or "")
    if module_name == "__main__" or module is None:
        return True
    if not isinstance(module, ModuleType) or str(module_name).partition(".")[0] in SHARED:
        return False
    file = vars(module).get("__file__") or ""
    if not file:  # it may be a folder without an `__init__.py`
        folders = [Path(each) for each in vars(module).get("__path__") or ()]
        return any(each.is_dir() and not str(each).startswith(_installation()) for each in folders)
    return file.endswith(".py") and not file.startswith(_installation())


class _Hasher:
    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, bytes]] = {}  # keeps each object, so that no id is reused

    def of(self, thing: Any) -> bytes:
        if thing is None or thing is ... or isinstance(thing, Number | str | bytes):
            return hashlib.sha256(repr(thing).encode()).digest()
        if id(thing) not in self._known:
            self._known[id(thing)] = thing, b"itself"
            hashes = [self.of(part) for part in _parts(thing)]
            hashes = sorted(hashes) if isinstance(thing, set | frozenset) else hashes
            whole = type(thing).__qualname__.encode() + b"".join(hashes)
            self._known[id(thing)] = thing, hashlib.sha256(whole).digest()
        return self._known[id(thing)][1]


def _parts(thing: Any) -> list[Any]:
    """All that defines an object. File names and line numbers do not."""
    if type(thing) in (list, tuple, set, frozenset):
        return list(thing)
    if type(thing) is dict:
        return list(thing.items())
    if isinstance(thing, Leaf):
        return [thing.value]
    if isinstance(thing, np.ndarray):
        entries = thing.tolist() if thing.dtype.hasobject else thing.tobytes()
        return [thing.shape, thing.dtype.str, entries]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, ModuleType | np.ufunc):
        return [thing.__name__]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, FunctionType | type):
        if not (_is_own(thing.__module__) or "<locals>" in thing.__qualname__):
            return [thing.__module__, thing.__qualname__, getattr(thing, "__wrapped__", None)]
        return _class_parts(thing) if isinstance(thing, type) else _function_parts(thing)
    if wrapped := getattr(thing, "__wrapped__", None):  # such as a cached or a compiled function
        return [wrapped]
    recipe = thing.__reduce_ex__(PICKLE_PROTOCOL)
    if isinstance(recipe, str):
        return [recipe]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _class_parts(kind: type) -> list[Any]:
    own = {name: each for name, each in vars(kind).items() if _is_behaviour(name, each)}
    return [kind.__bases__, own]


def _is_behaviour(name: str, member: Any) -> bool:
    """A method or a class's own datum, and none of Python's bookkeeping."""
    if isinstance(member, FunctionType | staticmethod | classmethod | property):
        return True
    is_slot = hasattr(member, "__get__")
    return not (is_slot or name.startswith(("__", "_abc_")))


def _function_parts(function: FunctionType) -> list[Any]:
    codes = list(_codes_in(function.__code__))
    package = function.__globals__.get("__package__")
    if imported := [name for code in codes for name in _own_imports(code, package)]:
        raise InputError(
            f"the function {function.__name__} imports your module {imported[0]} when it is "
            "called, so a worker might find other data there. Import it outside the function"
        )
    names = list(dict.fromkeys(name for code in codes for name in code.co_names))
    data = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the cell is empty
            data.append(cell.cell_contents)
    for each in data:  # the list grows, so a module within a module is searched too
        if isinstance(each, ModuleType) and _is_own(each.__name__):
            members: Mapping[str, Any] = vars(each)
            found = (members[name] for name in names if name in members)
            data += [member for member in found if not any(member is old for old in data)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), data]


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)


def _own_imports(code: CodeType, package: str | None) -> Iterator[str]:
    """The names of the user's loaded modules that the code imports as it runs."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    # Two steps before an import, Python loads the number of its leading dots.
    for dots, step in zip(steps, steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            with suppress(ImportError):  # a relative import outside a package
                name = resolve_name("." * dots.argval + step.argval, package)
                if sys.modules.get(name) and _is_own(name):
                    yield name
