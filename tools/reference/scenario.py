"""The scenario reference, from the settings classes."""

import inspect
import json
import re
import types
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from feedermarket import Scenario
from feedermarket.core.registry import REGISTRIES

INTRODUCTION = """# Scenario reference

Every key, with its type and default. [Inputs](inputs.md) covers overrides, variants and files.
"""
_WORDS = {int: "whole number", float: "number", str: "text", bool: "true or false", type(None): "null"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def heading(model):
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", model.__name__.removesuffix("Settings"))
    return words.capitalize()


def link(label, model, pending):
    if model not in pending:
        pending.append(model)
    return f"[{label}](#{heading(model).lower().replace(' ', '-')})"


def type_in_words(annotation, metadata, pending):
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return type_in_words(arguments[0], [*metadata, *arguments[1:]], pending)
    for item in metadata:
        registry = getattr(getattr(item, "func", None), "__self__", None)
        if registry in REGISTRIES.values():
            entries = {name: registry.get(name) for name in registry.names()}
            named = (link(f"`{n}`", e, pending) if is_model(e) else f"`{n}`" for n, e in entries.items())
            return ", ".join(named)
    if origin in (Union, types.UnionType):
        return " or ".join(type_in_words(each, metadata, pending) for each in arguments)
    if origin is Literal:
        return ", ".join(f"`{value}`" for value in arguments)
    if origin in (tuple, list):
        return "list of " + type_in_words(arguments[0], [], pending)
    if origin is dict:
        return "mapping to " + type_in_words(arguments[1], [], pending)
    if is_model(annotation):
        return link(heading(annotation), annotation, pending)
    limits = [each for item in metadata for each in getattr(item, "metadata", [item])]
    bounds = [f"{sign} {getattr(each, key)}" for each in limits for key, sign in _BOUNDS.items() if hasattr(each, key)]
    word = _WORDS.get(annotation, getattr(annotation, "__name__", "any").lower())
    return word if word == "null" else " ".join([word, ", ".join(bounds)]).strip()


def is_model(value):
    return isinstance(value, type) and issubclass(value, BaseModel)


def default_in_words(field):
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    if isinstance(default, BaseModel):
        default = getattr(default, "kind", None) or default.model_dump(exclude_defaults=True)
    return "" if default in (None, (), {}, "") else f"`{json.dumps(to_jsonable_python(default)).strip(chr(34))}`"


def one_line(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def page():
    pending, parts = [Scenario], [INTRODUCTION]
    for model in pending:
        rows = [
            f"| `{name}` | {type_in_words(field.annotation, field.metadata, pending)} | {default_in_words(field)} "
            f"| {one_line(field.description)} |"
            for name, field in model.model_fields.items()
        ]
        about = [inspect.cleandoc(model.__doc__), ""] if model.__doc__ and model is not Scenario else []
        parts.append(
            "\n".join(
                [
                    f"## {heading(model)}",
                    "",
                    *about,
                    "| Key | Type | Default | Meaning |",
                    "|---|---|---|---|",
                    *rows,
                    "",
                ]
            )
        )
    assert len({heading(model) for model in pending}) == len(pending), "two settings classes share a name"
    return "\n".join(parts)
