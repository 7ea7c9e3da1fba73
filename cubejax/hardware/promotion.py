"""Keeps the library working for callers who make JAX's dtype promotion strict, or switch its 64-bit types on."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def standard_promotion(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Our code counts booleans and mixes small integers on purpose. The rule is the caller's again once it returns."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with jax.numpy_dtype_promotion("standard"):
            return function(*args, **kwargs)

    return call


def in_32_bits(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For code that counts on the width of its words, and calls none of the user's. It has standard promotion too."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        with jax.enable_x64(False):
            return standard_promotion(function)(*args, **kwargs)

    return call
