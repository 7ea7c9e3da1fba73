"""How our objects show themselves: one line at a prompt, and a table in a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def summarised(cls: Class) -> Class:
    """Gives a class its `repr` and its table, from the few named facts that its `_facts()` returns.

    Inside `jit`, or after `jax.tree.map`, the fields may hold anything. It then prints as it otherwise would.
    """
    in_full: Any = cls.__repr__

    def facts(self: Any) -> Mapping[str, object] | None:
        try:
            return self._facts()
        except (AttributeError, IndexError, TypeError, ValueError):
            return None

    def line(self: Any) -> str:
        found = facts(self)
        return f"<{cls.__name__}: {'; '.join(f'{x} {found[x]}' for x in found)}>" if found else in_full(self)

    def html(self: Any) -> str | None:
        return as_table(cls.__name__, found) if (found := facts(self)) else None

    cls.__repr__, cls._repr_html_ = line, html  # type: ignore[attr-defined, method-assign, assignment]
    return cls


def as_table(title: str, facts: Mapping[str, object]) -> str:
    left = 'style="text-align: left"'
    rows = (f"<tr><th {left}>{escape(name)}</th><td {left}>{escape(str(x))}</td></tr>" for name, x in facts.items())
    return f"<table><caption {left}>{escape(title)}</caption>{''.join(rows)}</table>"
