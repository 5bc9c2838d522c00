import json
from fractions import Fraction
from pathlib import Path

import ciw
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import derive
import verify
from tests.gallery import GALLERY, REGULAR

MEASURES = ("delay", "abandon", "wait", "tail", "service_level")
REFERENCE = json.loads((Path(__file__).parent / "data" / "exact.json").read_text())


@pytest.mark.parametrize(
    "case",
    REFERENCE,
    ids=lambda case: f"{case['law'][:12]}-{case['arrival_rate']}-{case['servers']}",
)
def test_reference_values(case):
    found = verify.exact(**{key: value for key, value in case.items() if key not in MEASURES})
    with mpmath.workdps(40):
        for name in case.keys() & set(MEASURES):
            assert abs(getattr(found, name) - mpmath.mpf(case[name])) <= 1e-22 * mpmath.mpf(
                case[name]
            )


def birth_death(arrival, service, theta, servers):
    """Erlang-A from its chain: delay, abandon, wait, queue length and occupancy."""
    weights, total = [mpmath.mpf(1)], 1
    while len(weights) < servers + 2 or weights[-1] > weights[servers] * mpmath.eps:
        state = len(weights)
        weights.append(
            weights[-1]
            * arrival
            / (min(state, servers) * service + max(state - servers, 0) * theta)
        )
    total = sum(weights)
    queue = sum(max(k - servers, 0) * w for k, w in enumerate(weights)) / total
    busy = sum(min(k, servers) * w for k, w in enumerate(weights)) / total
    return (
        sum(weights[servers:]) / total,
        theta * queue / arrival,
        queue / arrival,
        queue,
        busy / servers,
    )


@pytest.mark.parametrize(
    ("arrival", "servers", "digits"),
    [(20, 62, 50), (20, 200, 50), (400, 900, 50), (Fraction(1, 300), 1, 50), (2, 5, 1000)],
)
def test_the_erlang_a_chain(arrival, servers, digits):
    found = verify.exact(
        "exponential(mean=2)",
        arrival_rate=arrival,
        service_rate="1/3",
        servers=servers,
        digits=digits,
    )
    with mpmath.workdps(digits + 20):
        chain = birth_death(
            mpmath.mpf(arrival.numerator) / arrival.denominator, mpmath.mpf(1) / 3, 0.5, servers
        )
        for ours, theirs in zip(
            (found.delay, found.abandon, found.wait, found.queue_length, found.occupancy),
            chain,
            strict=True,
        ):
            assert abs(ours / theirs - 1) < mpmath.mpf(10) ** -digits


def test_offered_and_served_waits_against_plain_quadrature():
    found = verify.exact("uniform(0, 2)", arrival_rate=3, service_rate=1, servers=2)

    def integral(weight):
        return mpmath.quad(
            lambda v: weight(v) * mpmath.exp(3 * (min(v, 2) - min(v, 2) ** 2 / 4) - 2 * v),
            [0, 2, mpmath.inf],
        )

    whole = integral(lambda v: 1) / found.delay
    assert float(found.offered_wait) == pytest.approx(
        float(integral(lambda v: v) / whole), rel=1e-12
    )
    assert float(found.served_wait) == pytest.approx(
        float(integral(lambda v: v * max(0, 1 - v / 2)) / whole / (1 - found.abandon)), rel=1e-12
    )


@pytest.mark.parametrize("law", GALLERY)
def test_every_digit_survives_more_digits(law):
    for load, share in ((Fraction(1, 100), 150), (10**12, 1), (10**12, Fraction(3, 5)), (10**4, 2)):
        queue = {"arrival_rate": load, "service_rate": 1, "servers": load * share, "deadline": 0.3}
        short, long = (verify.exact(law, **queue, digits=digits) for digits in (12, 30))
        for name in MEASURES:
            assert abs(getattr(short, name) - getattr(long, name)) <= 1e-12 * getattr(long, name)


@pytest.mark.parametrize("law", GALLERY)
def test_arrays_against_mpmath(law):
    rng = np.random.default_rng(GALLERY.index(law))
    load = 10 ** rng.uniform(-1, 7, 10)
    servers = np.where(
        np.arange(10) % 2,
        load * rng.uniform(0.3, 1, 10),
        np.maximum(load + rng.uniform(-3, 12, 10) * np.sqrt(load), load / 2),
    )
    deadline = 10 ** rng.uniform(-3, 0.5, 10)
    found = verify.exact_array(
        law, arrival_rate=load, service_rate=1, servers=servers, deadline=deadline
    )
    for case in range(10):
        precise = verify.exact(
            law,
            arrival_rate=load[case],
            service_rate=1,
            servers=servers[case],
            deadline=deadline[case],
            digits=14,
        )
        for name in MEASURES:
            assert getattr(found, name)[case] == pytest.approx(
                float(getattr(precise, name)), rel=1e-10, abs=1e-305
            )


def test_the_scalar_erlang_a_path_agrees_with_the_array_one():
    rng = np.random.default_rng(5)
    for _ in range(300):
        load = 10 ** rng.uniform(-1, 4.5)
        queue = {"arrival_rate": load, "service_rate": 1.0, "deadline": rng.uniform(0, 2)}
        servers = max(load + rng.uniform(-8, 8) * load**0.5, load / 9)
        one, many = (
            verify.exact_array("exponential(mean=2)", **queue, servers=n)
            for n in (servers, [servers])
        )
        for name in MEASURES:
            assert getattr(one, name) == pytest.approx(
                getattr(many, name)[0], rel=1e-10, abs=1e-305
            )


def test_blocks_and_broadcasting():
    servers = np.linspace(0, 90, 5000)
    found = verify.exact_array(
        "uniform(0, 6)", arrival_rate=[[20], [25]], service_rate=1 / 3, servers=servers
    )
    assert found.wait.shape == (2, 5000)
    assert found.wait[1, 4321] == pytest.approx(
        verify.exact_array(
            "uniform(0, 6)", arrival_rate=25, service_rate=1 / 3, servers=servers[4321]
        ).wait
    )
    assert (found.delay[0, 0], found.abandon[0, 0], found.wait[0, 0]) == (1, 1, 3)


def test_the_global_precision_is_neither_read_nor_changed():
    with mpmath.workdps(3):
        delay = verify.exact(
            "exponential(mean=1)", arrival_rate=1, service_rate=1, servers=1, digits=40
        ).delay
        assert mpmath.mp.dps == 3
    with mpmath.workdps(50):
        assert abs(delay - 1 + 1 / mpmath.e) < 1e-40


@pytest.mark.parametrize("function", [verify.exact, verify.exact_array])
def test_bad_queues(function):
    with pytest.raises(derive.InputError, match="unstable"):
        function("survival(1/4 + 3*exp(-x)/4)", arrival_rate=8, service_rate=1, servers=2)
    for change in (
        {"servers": -1},
        {"arrival_rate": float("nan")},
        {"service_rate": 0},
        {"deadline": -1},
    ):
        with pytest.raises(derive.InputError, match=next(iter(change))):
            function(
                "uniform(0, 6)", **{"arrival_rate": 1, "service_rate": 1, "servers": 1} | change
            )


def test_a_simulation_by_outside_code():
    ciw.seed(7)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(5)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[4],
        reneging_time_distributions=[ciw.dists.Uniform(0, 2)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(16_000)
    records = sorted(
        (r for r in simulation.get_all_records() if 50 < r.arrival_date < 15_950),
        key=lambda r: r.arrival_date,
    )
    waits, left = np.array([[r.waiting_time, r.record_type == "renege"] for r in records]).T
    samples = dict(
        zip(
            MEASURES,
            (waits > 0, left, waits, waits > 0.5, (waits <= 0.5) & (left == 0)),
            strict=True,
        )
    )
    exact = verify.exact_array(
        "uniform(0, 2)", arrival_rate=5, service_rate=1, servers=4, deadline=0.5
    )
    for name, values in samples.items():
        batches = [batch.mean() for batch in np.array_split(values, 40)]
        error = np.std(batches, ddof=1) / 40**0.5
        assert abs(np.mean(batches) - getattr(exact, name)) < 3 * error < 0.02


LOADS = st.floats(0.1, 1e5)


@given(st.sampled_from(GALLERY[:19]), LOADS, st.floats(0, 2))
@settings(max_examples=60)
def test_more_servers_never_hurt(law, load, deadline):
    found = verify.exact_array(
        law,
        arrival_rate=load,
        service_rate=1,
        servers=load * np.linspace(0, 1.5, 25),
        deadline=deadline,
    )
    for name in MEASURES:
        values = getattr(found, name) * (-1 if name == "service_level" else 1)
        assert np.all(np.diff(values) <= 1e-10 * np.abs(values[1:]))


@given(LOADS, st.floats(0.5, 1.5), st.sampled_from([60, Fraction(1, 60), 3600]))
@settings(max_examples=30)
def test_a_change_of_time_unit(load, share, unit):
    first, second = (
        verify.exact_array(
            derive.laws.lomax(shape=3, scale=2 * k),
            arrival_rate=load / k,
            service_rate=1 / k,
            servers=load * share,
            deadline=k / 4,
        )
        for k in (1, unit)
    )
    for name in MEASURES:
        assert getattr(second, name) == pytest.approx(
            getattr(first, name) * (unit if name == "wait" else 1), rel=1e-9, abs=1e-300
        )


@given(LOADS, st.floats(0.2, 1.3))
@settings(max_examples=40)
def test_abandonment_is_theta_times_the_wait(load, share):
    found = verify.exact_array(
        REGULAR[0], arrival_rate=[load], service_rate=1, servers=load * share
    )
    assert found.abandon == pytest.approx(found.wait / 3, rel=1e-10, abs=1e-300)
