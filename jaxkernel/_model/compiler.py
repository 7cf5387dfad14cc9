"""`jax.jit`, with XLA options that suit programs of many tiny operations."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxkernel._model.arrays import traced

# XLA's older CPU emitters compile such programs in half the time, and they run as fast.
_WANTED = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _options() -> dict[str, Any]:
    """The wanted options, if this XLA has them."""
    try:
        jax.jit(lambda: 0).lower().compile(_WANTED)
    except jax.errors.JaxRuntimeError:
        return {}
    return _WANTED


def compiled(function: Callable[..., Any], **jit_options: Any) -> Callable[..., Any]:
    """On concrete arguments the result is concrete, even inside the user's own `jax.jit`.

    Traced arguments get a plain `jax.jit`, because only the outermost one may have options.
    """
    nested = jax.jit(function, **jit_options)
    outermost = functools.cache(
        lambda: jax.jit(function, compiler_options=_options(), **jit_options)
    )

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if traced(arguments, keywords):
            return nested(*arguments, **keywords)
        with jax.core.eval_context():
            return outermost()(*arguments, **keywords)

    return call
