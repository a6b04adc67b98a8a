"""Calling the parts of kernels by themselves."""

from functools import cache

from streamsep._kernels.jit import kernel


@cache
def alone(step):
    return kernel(step.py_func)
