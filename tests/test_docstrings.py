"""`help()` is the manual."""

import doctest
import inspect
import re
from typing import Unpack

import numpy as np
import pytest

import napari_fractional_tv as ftv
from napari_fractional_tv.pipeline.keywords import Keywords

FUNCTIONS = [thing for name in ftv.__all__ if inspect.isfunction(thing := getattr(ftv, name))]
WITH_SETTINGS = [one for one in FUNCTIONS if one.__code__.co_flags & inspect.CO_VARKEYWORDS]


def sections(function):
    _, *parts = re.split(r"(?m)^(\w.*)\n-+\n", inspect.getdoc(function))
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_every_parameter_and_the_result_are_described(function):
    text, signature = sections(function), inspect.signature(function)
    entries = re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?\n    \S", text["Parameters"])
    assert sorted(", ".join(entries).split(", ")) == sorted(signature.parameters)
    assert "Returns" in text or signature.return_annotation is None
    cited = set(re.findall(r"\[(\d)\]_", function.__doc__))
    assert cited == set(re.findall(r"\.\. \[(\d)\]", text.get("References", "")))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_examples_run(function, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name, examples = function.__name__, sections(function)["Examples"]
    test = doctest.DocTestParser().get_doctest(examples, {}, name, None, 0)
    assert f"{name}(" in examples and doctest.DocTestRunner(verbose=False).run(test).failed == 0


@pytest.mark.parametrize("function", WITH_SETTINGS)
def test_settings_are_spelled_out(function):
    assert function.__annotations__["settings"] == Unpack[Keywords]  # what an editor reads
    parameters = inspect.signature(function).parameters
    for name, default in ftv.Settings().items():
        own = parameters[name]
        assert (own.kind, own.default) == (own.KEYWORD_ONLY, default)
        assert own.annotation == Keywords.__annotations__[name]
    assert "strength : default 1.0\n" in function.__doc__


def test_a_mistyped_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'strength'"):
        ftv.denoise(np.zeros((8, 8)), strenght=2)
