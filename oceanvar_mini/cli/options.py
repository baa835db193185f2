"""Flags, made from the table of settings."""

import argparse
from collections.abc import Iterable, Sequence
from functools import reduce
from pathlib import Path
from typing import Any, get_args, get_origin

from oceanvar_mini.config.case import load_settings
from oceanvar_mini.config.settings import NAMED_ERRORS, Settings, choices, merged_errors, validate
from oceanvar_mini.config.tracers import declared
from oceanvar_mini.errors import InputError

WITHOUT_FLAG = ("tracers",)
_NUMBER_LISTS = ("length_scale", "scale_weights")
"""As flags these do not add up: the last one wins, as it does for a single number."""


def add_settings(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in (name for name in names if name not in WITHOUT_FLAG):
        text = explanation(name).replace("%", "%%")
        parser.add_argument(flag(name), default=argparse.SUPPRESS, help=text, **_syntax(name))


def add_case(parser: argparse.ArgumentParser) -> None:
    text = "A case file. Its keys are the flags' names, and a flag wins over its key."
    parser.add_argument("case", nargs="?", type=Path, metavar="CASE.toml", help=text)


def settings_of(arguments: argparse.Namespace) -> Settings:
    """It also sets `arguments.case`, if a flag that takes a list has swallowed the case file.

    The case's tracers are declared until the command ends, which closes `arguments.scope`.
    """
    if hasattr(arguments, "case") and arguments.case is None:
        _recover_case(arguments)
    given = {name: v for name, v in vars(arguments).items() if name in Settings.model_fields}
    if "instrument_error" in given:
        given["instrument_error"] = {name: pair for name, *pair in given["instrument_error"]}
    for name in given.keys() & NAMED_ERRORS:
        each = (getattr(validate({name: words}), name) for words in given[name])
        given[name] = reduce(merged_errors, each)
    settings = load_settings(getattr(arguments, "case", None), **given)
    if settings.tracers:
        arguments.scope.close()
        arguments.scope.enter_context(declared(settings.tracers))
    return settings


def _recover_case(arguments: argparse.Namespace) -> None:
    for name, words in vars(arguments).items():
        if name in NAMED_ERRORS:
            for own in words:
                if _ends_with_case(name, own):
                    arguments.case = Path(own.pop())
                    return
        if name in Settings.model_fields and is_list(name) and _ends_with_case(name, words):
            *others, case = words
            if not others:
                raise InputError(f"{case}: is a case file, so it goes before {flag(name)}")
            setattr(arguments, name, others)
            arguments.case = Path(case)
            return


def _ends_with_case(name: str, words: Sequence[Any]) -> bool:
    """Among numbers, a case file may have any name."""
    last = str(words[-1]) if words else ""
    after_numbers = (
        name in (*_NUMBER_LISTS, *NAMED_ERRORS) and len(words) > 1 and Path(last).is_file()
    )
    return last.endswith(".toml") or after_numbers


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def metavar(name: str) -> str:
    extra: Any = Settings.model_fields[name].json_schema_extra
    return "|".join(choices(name)) or extra["metavar"]


def is_list(name: str) -> bool:
    kind = Settings.model_fields[name].annotation
    return get_origin(kind) is tuple and get_args(kind)[-1] is Ellipsis


def explanation(name: str) -> str:
    field = Settings.model_fields[name]
    default = field.default
    if default is None or default is False or default in ((), {}):
        return str(field.description)
    shown = " ".join(f"{v:g}" for v in default) if isinstance(default, tuple) else default
    return f"{field.description} Default: {'on' if default is True else shown}."


def _syntax(name: str) -> dict[str, Any]:
    """How argparse is to read a setting's flag, judged from the words that stand for its values."""
    words = tuple(metavar(name).split())
    if not words:
        return {"action": argparse.BooleanOptionalAction}
    if name in NAMED_ERRORS:
        return {"action": "append", "nargs": "+", "metavar": ("T S", "NAME=X")}
    if is_list(name):
        return {
            "action": "store" if name in _NUMBER_LISTS else "extend",
            "nargs": "+",
            "metavar": words[0],
        }
    if len(words) == 1:
        return {"metavar": words[0]}
    return {
        "action": "append" if name == "instrument_error" else "store",
        "nargs": len(words),
        "metavar": words,
    }
