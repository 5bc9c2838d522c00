"""Every public name has help that is enough to work from."""

import dataclasses
import inspect
import pickle
import re
import subprocess
import sys
from functools import cached_property
from importlib.metadata import version

import pytest

import derive
import mmng as package
import paper_checks
import verify

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (derive, derive.laws, verify, paper_checks)
    for name in module.__all__
}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
OURS = ("derive", "verify", "paper_checks")


def members(kind, is_wanted):
    return {
        name: value
        for base in reversed(kind.__mro__)
        if base.__module__.startswith(OURS)
        for name, value in vars(base).items()
        if not name.startswith("_") and is_wanted(value)
    }


FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)} | {
    method.__qualname__: method
    for kind in CLASSES.values()
    for method in members(kind, inspect.isfunction).values()
}


def described(thing, heading):
    """The names in a numpydoc section that have a description."""
    text = inspect.cleandoc(thing.__doc__)
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w+\n---|\Z)", text, re.S | re.M)
    entries = re.findall(r"^(\S[^:\n]*)(?::.*)?\n    \S", section[1] if section else "", re.M)
    return {name.strip(" *") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_gives_an_example(name):
    function = FUNCTIONS[name]
    assert described(function, "Parameters") == {*inspect.signature(function).parameters} - {"self"}
    assert re.search(r"Returns\n *-+\n.*Examples\n *-+\n.*>>> ", function.__doc__, re.S)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_each_attribute_and_gives_an_example(name):
    kind = CLASSES[name]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    attributes = {field.name for field in fields if not field.name.startswith("_")}
    attributes |= {*members(kind, lambda value: isinstance(value, property | cached_property))}
    assert attributes <= described(kind, "Attributes")
    assert re.search(r"Examples\n *-+\n.*>>> ", kind.__doc__, re.S)


@pytest.mark.parametrize("call", [derive.staff, derive.plan, verify.optimal, verify.optimal_plan])
def test_help_says_what_a_target_means_and_which_way_it_points(call):
    text = " ".join(call.__doc__.split())
    assert "P{W > deadline}, the share of callers who wait past the deadline, is at most" in text
    assert "served within the deadline, is at least" in text
    with pytest.raises(TypeError, match="unexpected keyword argument 'abandonment'"):
        call("uniform(0, 6)", service_rate=1, abandonment=0.1)
    assert pickle.loads(pickle.dumps(call)) is call


def test_the_types_that_calls_return_are_exported():
    series = derive.qed("uniform(0, 6)")["wait"]
    steps, table = derive.ed().steps, verify.Report("", ()).table
    results = (derive.qed(), derive.ed(), derive.ed_qed(), derive.qd(), series.kernel(), steps)
    for result in (*results, series, steps[0], table):
        assert getattr(derive, type(result).__name__) is type(result)


def test_mmng_offers_the_public_names():
    for module in (derive, verify):
        own = {*module.__all__} - ({"cheapest"} if module is derive else set())
        assert all(getattr(package, name) is getattr(module, name) for name in own)
        assert {*module.__all__} <= {*dir(package)} & {*package.__all__}
    with pytest.raises(AttributeError, match="staf"):
        package.staf  # noqa: B018


def test_the_version_needs_no_mathematics(mmng):
    assert mmng("--version")[:2] == (0, f"mmng {version('mmng')}\n")
    script = "import mmng.cli, sys; print(mmng.__version__, 'sympy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == [version("mmng"), "False"]


@pytest.mark.parametrize(
    ("call", "queue", "remedy"),
    [
        (derive.staff, {"arrival_rate": 20}, "use verify.optimal"),
        (derive.plan, {"arrival_rates": [20]}, "use verify.optimal_plan"),
    ],
)
def test_an_error_holds_its_reason_and_its_remedy_apart(call, queue, remedy):
    with pytest.raises(derive.AssumptionError) as refusal:
        call("weibull(shape=2, scale=3)", **queue, service_rate=1, abandon=0.01, regime="paper")
    for error in (refusal.value, pickle.loads(pickle.dumps(refusal.value))):
        assert error.reason.endswith("has g(0) = 0")
        assert (error.remedy, str(error)) == (remedy, f"{error.reason}; {remedy}")
