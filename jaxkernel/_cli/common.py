"""What the commands share: options in, and JSON out."""

import argparse
import json
from typing import Any

import numpy as np

from jaxkernel._design.design import Design
from jaxkernel._study import options

_FIELDS = (
    *("success", "message", "theta", "cost", "decay_rate", "transient_growth", "alpha"),
    *("iterations", "stationarity", "feasibility", "complementarity", "model_error", "positions"),
)


def given_values(arguments: argparse.Namespace) -> dict[str, Any]:
    values = {}
    for name in options.OPTIONS:
        if (text := getattr(arguments, name)) is not None:
            try:
                values[name] = options.read(name, text)
            except (OSError, ValueError) as error:
                raise ValueError(f"--{name.replace('_', '-')}: {error}") from None
    return values


def fields_of(design: Design) -> dict[str, Any]:
    return {"status": design.status.name.lower()} | {
        name: getattr(design, name) for name in _FIELDS
    }


def print_json(document: Any) -> None:
    print(json.dumps(_plain(document), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
