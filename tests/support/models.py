"""Compile a model for a test."""

import warnings

import numpy as np

import ccpa_dsl
from ccpa_dsl.base.errors import ModelError, ModelWarning, Source
from ccpa_dsl.frontend.obj.lowering import lower
from ccpa_dsl.frontend.obj.syntax import parse


def compiled(text, rules="paper", **options):
    """The problem, without the warnings that random models earn."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return ccpa_dsl.compile_source(text, rules=rules, **options)


def lowered(text, params=None, folders=()):
    """The front end's result alone."""
    source = Source("model.obj", text)
    return lower(parse(source), source, {} if params is None else params, folders)


def refusal(text, params=None, folders=()):
    """The error that the front end gives for `text`."""
    try:
        lowered(text, params, folders)
    except ModelError as error:
        return error
    raise AssertionError(f"accepted: {text[:200]}")


def points(problem, count, seed=0):
    """Random points of the box, one a row."""
    shape = count, len(problem.lower)
    return np.random.default_rng(seed).uniform(problem.lower, problem.upper, shape)


def groups_of(problem):
    return [sorted(map(int, group)) for group in problem.groups]
