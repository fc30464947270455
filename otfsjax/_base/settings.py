"""How a setting is declared, and what is derived from the declarations."""

import inspect
import re
import textwrap
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_args

from otfsjax._base.checks import name_of, refusal
from otfsjax._base.types import Options, Output, Settings
from otfsjax._base.vocabulary import why_unknown_key

Given = TypeVar("Given")
Checked = TypeVar("Checked")
Keywords = ParamSpec("Keywords")

_OF_OBJECTS = ("Q", "M", "N", "delta_f")  # the keys that are no keywords in Python


class Setting(Generic[Given, Checked]):
    """A field of a frozen dataclass that checks its value. ``None`` stands for the default.

    ``check(key, value)`` returns the value in its plain form, or raises ``SettingError``.
    ``unset`` says in words what a default that depends on other settings comes to. ``key`` is the
    config key where it differs from the field's name, or empty for a keyword of Python alone.
    ``in_python`` stands for the ``meaning`` in a docstring, where the keyword takes other values.
    A result stores the settings that are ``stored``: those that can change its numbers.
    """

    def __init__(
        self,
        default: Any,
        check: Callable[[str, Any], object],
        meaning: str,
        unit: str = "",
        *,
        key: str | None = None,
        unset: str = "",
        in_python: str = "",
        stored: bool = True,
    ) -> None:
        self.default = default
        self.check = check
        self.meaning = meaning
        self.unit = unit
        self._key = key
        self.key = key or ""  # a shared setting may be used before a class has named it
        self.unset = unset
        self.in_python = in_python
        self.stored = stored

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        self.key = name if self._key is None else self._key

    def __get__(self, instance: object, owner: type | None = None) -> Checked:
        if instance is None and self.default is ...:
            raise AttributeError(self.name)  # tells the dataclass that the field is required
        return self.default if instance is None else vars(instance)[self.name]

    def __set__(self, instance: object, value: Given | None) -> None:
        vars(instance)[self.name] = self.checked(value)

    def checked(self, value: object) -> Any:
        if value is None and self.default is not ...:
            value = self.default
        is_unset = value is None and self.default is None
        return None if is_unset else self.check(self.key or self.name, value)

    @property
    def plain_default(self) -> object:
        """The default as YAML holds it."""
        return list(self.default) if isinstance(self.default, tuple) else self.default

    @property
    def shown_default(self) -> str:
        if self.unset:
            return self.unset
        default = self.plain_default
        return "none" if default in (None, ...) else str(default).removesuffix(".0")

    @property
    def shown_unit(self) -> str:
        """The unit in brackets after a space, or nothing."""
        return f" ({self.unit})" if self.unit else ""


def list_settings(group: type) -> dict[str, Setting]:
    """A class's settings by name, but for the inherited ones in its ``_fixed_settings``."""
    return dict(_collect_settings(group))


@cache
def _collect_settings(group: type) -> dict[str, Setting]:
    entries = [entry for base in group.__mro__[::-1] for entry in vars(base).items()]
    settings = {name: value for name, value in entries if isinstance(value, Setting)}
    return without(settings, *getattr(group, "_fixed_settings", ()))


def stored_settings(group: object) -> Settings:
    return {name: vars(group)[name] for name, s in list_settings(type(group)).items() if s.stored}


def require_default(group: object, name: str, reason: str) -> None:
    """Refuse the group's setting of this name, for this reason, unless it has its default."""
    setting, value = list_settings(type(group))[name], getattr(group, name)
    if value != setting.default:
        raise refusal(setting.key or name, name_of(value) if callable(value) else value, reason)


def pick_group(group: type[Output], options: Options) -> Output:
    return group(**{name: options.get(name) for name in list_settings(group)})


class Group:
    """Settings that belong together. The first line of the docstring heads their table."""


def headed_groups(keywords: type) -> dict[str, list[Setting]]:
    """The settings of each group among the bases, under its heading, with the last base first."""
    groups = [base for base in reversed(keywords.__mro__) if Group in base.__bases__]
    return {str(group.__doc__): list(list_settings(group).values()) for group in groups}


def select_options(task: str, keywords: type, options: Options) -> Options:
    """The options that are not ``None``, once each is known to be one of the task's."""
    every = {name for group in Group.__subclasses__() for name in list_settings(group)}
    for name in sorted(options.keys() - list_settings(keywords).keys()):
        if name in _OF_OBJECTS:
            raise refusal(name, options[name], "in Python, set it in the scheme or the Grid.")
        if name not in every:
            raise refusal(
                name, options[name], why_unknown_key(name, [*sorted(every), *_OF_OBJECTS])
            )
        if options[name] is not None:
            shown = "(given)" if name == "paths" else options[name]
            raise refusal(name, shown, f"{task} does not use it. Leave it out.")
    return {name: value for name, value in options.items() if value is not None}


def _in_pythons_words(words: str) -> str:
    """A setting's text, reworded for Python: a task is a function, and a name is a string."""
    words = words.replace("task=errors", "error_rates").replace("task=", "")
    return re.sub(r"(\w+)=([a-z]\w*)", r'``\1="\2"``', words)


def _keyword_entry(setting: Setting) -> str:
    meaning = setting.in_python or setting.meaning
    words = _in_pythons_words(f"{meaning}. Default: {setting.shown_default}.")
    entry = f"- ``{setting.name}``{setting.shown_unit}: {words}"
    return textwrap.fill(entry, 92, subsequent_indent="  ", break_on_hyphens=False)


def _keyword_list(keywords: type) -> str:
    """Each keyword's unit, meaning and default, in reST that also reads as plain text."""
    groups = headed_groups(keywords)
    grouped = [setting for settings in groups.values() for setting in settings]
    others = [setting for setting in list_settings(keywords).values() if setting not in grouped]
    paragraphs = []
    for heading, settings in (groups | {"Other keywords": others}).items():
        if settings:
            title, _, _ = heading.partition(" (task=")
            paragraphs += [f"**{title}**", "\n".join(map(_keyword_entry, settings))]
    return "\n\n".join(paragraphs)


def takes(
    keywords: Callable[Keywords, object],
) -> Callable[[Callable[..., Output]], Callable[Keywords, Output]]:
    """Spell out a function's ``**options`` as the fields of a dataclass.

    Editors and type checkers read the ``ParamSpec``; ``help`` and notebooks read the signature.
    The docstring gains a list of the keywords.
    """

    def decorate(function: Callable[..., Output]) -> Callable[Keywords, Output]:
        signature = inspect.signature(function)
        fields = inspect.signature(keywords).parameters
        positional = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        named = [p for p in fields.values() if p.kind == p.KEYWORD_ONLY]
        named = [p.replace(annotation=get_args(p.annotation)[0]) for p in named]
        vars(function)["__signature__"] = signature.replace(parameters=[*positional, *named])
        if function.__doc__:  # python -OO drops it
            listed = _keyword_list(cast(type, keywords))
            function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\n{listed}"
        return function

    return decorate


def without(settings: Settings, *keys: str) -> Settings:
    return {key: value for key, value in settings.items() if key not in keys}
