"""The way into jobs.py from the tests' own process, which must not import it."""

from importlib import import_module


def call(name, *arguments, **settings):
    return getattr(import_module("tests.device.jobs"), name)(*arguments, **settings)
