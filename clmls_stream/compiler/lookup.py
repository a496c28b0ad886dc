"""A typing context that looks each call up once, and prefers a stand-in. numba tries every overload for each `+`."""

import operator
from functools import cache
from typing import Any

from numba import types
from numba.core import typing
from numba.extending import models, register_model

from .stand_ins import stand_in


class _Function(types.Function):  # type: ignore[misc]
    def __init__(self, templates: Any) -> None:
        super().__init__(templates)
        self._signatures: dict[Any, Any] = {}
        self._stand_ins: dict[Any, Any] = {}

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return super().get_call_type(context, arguments, keywords)
        if (key := tuple(arguments)) not in self._signatures:
            if found := stand_in(self.typing_key, key):
                self._signatures[key], self._stand_ins[found[0].args] = found
            else:
                self._signatures[key] = super().get_call_type(context, arguments, keywords)
        return self._signatures[key]

    def get_impl_key(self, signature: Any) -> Any:
        return self._stand_ins.get(signature.args) or super().get_impl_key(signature)


register_model(_Function)(models.OpaqueModel)
_function = cache(_Function)


class _Context(typing.Context):  # type: ignore[misc]
    def __init__(self, plain: Any) -> None:
        self.__dict__.update(vars(plain))  # the same tables, so that it learns of new overloads too
        self._attribute_types: dict[Any, Any] = {}

    def resolve_getattr(self, kind: Any, name: str) -> Any:
        if (found := self._attribute_types.get((kind, name))) is None:
            found = self._attribute_types[kind, name] = super().resolve_getattr(kind, name)
        return found

    def resolve_value_type(self, value: Any) -> Any:
        kind = super().resolve_value_type(value)
        return _function(kind.templates) if type(kind) is types.Function else kind

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        is_indexing = function is operator.getitem  # it alone comes here as a value
        return super().resolve_function_type(
            self.resolve_value_type(function) if is_indexing else function, arguments, keywords
        )


remembering = cache(_Context)
