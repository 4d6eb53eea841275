"""What a user's function takes, and which of its arguments it reads.

Fast paths rest on a coefficient not depending on t, x or u. The bytecode only suggests which
arguments go unread, since a function can reach them through its frame. So the function is never
given those: it gets a `Withheld` in their place, and its result cannot depend on them.
"""

import dis
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any, NoReturn

import numpy as np

from levyhjb.model.errors import InputError

_OPERATORS = "add sub mul matmul truediv floordiv mod divmod pow and or xor lshift rshift"
_OTHER_USES = (
    "lt le eq ne gt ge neg pos abs invert bool int float complex index round trunc floor ceil "
    "len iter getitem contains call hash str repr format getattribute"
)


class Withheld:
    """Stands in for an argument. Any use of it raises, and first adds its name to `wanted`."""

    def __init__(self, name: str, wanted: set[str]) -> None:
        self.state = name, wanted

    def _use(self, *arguments: Any, **options: Any) -> NoReturn:
        name, wanted = object.__getattribute__(self, "state")
        wanted.add(name)
        raise LookupError(f"{name} was withheld")


for _name in [side + name for name in _OPERATORS.split() for side in ("", "r")]:
    setattr(Withheld, f"__{_name}__", Withheld._use)
for _name in _OTHER_USES.split():
    setattr(Withheld, f"__{_name}__", Withheld._use)


@dataclass(frozen=True, eq=False)
class Declared:
    """A function of our own, which is given by name the arguments that it `uses`, and no others."""

    function: Callable[..., Any]
    arguments: tuple[str, ...]
    uses: frozenset[str]

    def __call__(self, *values: Any) -> Any:
        pairs = zip(self.arguments, values, strict=True)
        return self.function(**{name: value for name, value in pairs if name in self.uses})


def arguments_named(function: Callable[..., Any], arguments: tuple[str, ...]) -> frozenset[str]:
    """The arguments that a plain function's code mentions, and all those of any other callable."""
    if isinstance(function, Declared):
        return function.uses
    if not isinstance(function, FunctionType):
        return frozenset(arguments)
    code = function.__code__
    reflective = {"locals", "vars", "eval", "exec", "f_locals", "evaluate"} & set(code.co_names)
    if reflective or code.co_argcount < len(arguments):
        return frozenset(arguments)
    named = set(code.co_cellvars)
    for instruction in dis.get_instructions(code):
        if "FAST" in instruction.opname:  # newer Pythons fuse two loads into one instruction
            value = instruction.argval
            named.update(value if isinstance(value, tuple) else [value])
    return frozenset(a for a, own in zip(arguments, code.co_varnames, strict=False) if own in named)


def in_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, unless it is an `np.vectorize` that would guess the type of its result.

    That takes the type of the first point's result, so an integer there would truncate all others.
    """
    if not isinstance(function, np.vectorize) or function.otypes or function.signature:
        return function
    return partial(_entrywise, np.vectorize(function.pyfunc, [float], excluded=function.excluded))


def _entrywise(function: Callable[..., Any], *arguments: Any) -> Any:
    """With no control u has no components, and would broadcast the result away."""
    return function(*(a if np.size(a) else np.nan for a in arguments))


def check_signature(name: str, function: Callable[..., Any], arguments: tuple[str, ...]) -> None:
    """Refuse a function that cannot take these arguments, or would take one for something else."""
    function = function.pyfunc if isinstance(function, np.vectorize) else function
    try:
        signature = inspect.signature(function)
    except ValueError:  # a built-in that does not state its signature
        return
    rule = f"{name} must take ({', '.join(arguments)}), even if it ignores some of them"
    try:
        received = signature.bind(*arguments).arguments
    except TypeError:
        raise InputError(f"{rule}; it takes {signature}.") from None
    for own, argument in list(received.items())[1:]:
        default = signature.parameters[own].default
        if own == "t" == arguments[0]:
            raise InputError(f"{rule}, and in that order; it takes {signature}.")
        if own != argument and default is not None and default is not inspect.Parameter.empty:
            raise InputError(
                f"{rule}. It takes {signature}, so {argument} would replace the default of {own}. "
                f"Put {argument} before {own}; or, if {own} means {argument}, drop its default."
            )
