"""A checksum of the code of a script's network, which stands in for the version that a package would have."""

import ast
import dis
import hashlib
import inspect
import textwrap
from collections.abc import Iterator, Sequence
from functools import partial
from types import CodeType, FunctionType
from typing import Any


def code_checksum(objects: Sequence[Any]) -> str:
    """Of some classes, functions and values, with the classes, functions and constants of their own file that they use.

    Comments, docstrings and layout do not count. Nor do libraries, or arrays that the code reads.
    """
    homes = {getattr(each.func if isinstance(each, partial) else each, "__module__", None) for each in objects}
    seen: set[int] = set()
    parts = [part for each in objects for part in _parts(each, homes, seen)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _parts(value: Any, homes: set[str | None], seen: set[int]) -> Iterator[str]:
    if isinstance(value, bool | int | float | str | None):
        yield repr(value)
    elif isinstance(value, tuple):
        for each in value:
            yield from _parts(each, homes, seen)
    elif isinstance(value, partial):
        yield from _parts((value.func, value.args, tuple(sorted(value.keywords.items()))), homes, seen)
    elif isinstance(value, staticmethod | classmethod):
        yield from _parts(value.__func__, homes, seen)
    elif isinstance(value, property):
        yield from _parts(value.fget, homes, seen)
    elif isinstance(value, type | FunctionType) and value.__module__ in homes and id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, type):
            members = [each for name, each in vars(value).items() if callable(each) or not name.startswith("__")]
            yield from _parts((*value.__bases__, *members), homes, seen)
        else:
            function = inspect.unwrap(value)
            yield _text(function)
            yield from _parts(_used_by(function), homes, seen)


def _text(function: FunctionType) -> str:
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda inside a longer statement
        code = function.__code__
        return repr((code.co_code, code.co_names, [each for each in code.co_consts if not isinstance(each, CodeType)]))
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.unparse(tree)


def _used_by(function: FunctionType) -> tuple[Any, ...]:
    """The values of its defaults, of its closure, and of the global names in it."""
    names = sorted(set(_global_names(function.__code__)))
    cells = inspect.getclosurevars(function).nonlocals if function.__closure__ else {}
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    return (*(function.__defaults__ or ()), *cells.values(), *used)


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
