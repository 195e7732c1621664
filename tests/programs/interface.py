"""Print as JSON what the parnlse on the path offers: its `signatures`, or the `keys` of its cases."""

import inspect
import json
import sys
from typing import get_args

import parnlse as pn


def parameters(function):
    """The name and kind of each, and whether it must be given. An exception may have no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    named = (each for each in found if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD))
    return [
        {"name": each.name, "positional": each.kind != each.KEYWORD_ONLY, "required": each.default is each.empty}
        for each in named
    ]


def signatures():
    """Of the public names, and of their classes' methods as `Class.method`."""
    found = {}
    for name in pn.__all__:
        value = getattr(pn, name)
        found[name] = parameters(value)
        if inspect.isclass(value):
            methods = inspect.getmembers(value, inspect.isfunction)
            found |= {f"{name}.{method}": parameters(function) for method, function in methods}
    return found


def keys_within(annotation):
    """The dotted keys of the tables that a type annotation holds."""
    for key, field in getattr(annotation, "model_fields", {}).items():
        yield field.alias or key
        yield from (f"{key}.{inner}" for inner in keys_within(field.annotation))
    for argument in get_args(annotation):
        yield from keys_within(argument)


def keys():
    """No public name lists them. This must work for each release, and for today's code."""
    from parnlse.case.schema import Case

    return list(keys_within(Case))


if __name__ == "__main__":
    print(json.dumps({"signatures": signatures, "keys": keys}[sys.argv[1]]()))
