"""Where to look first: all over the box, on its edges, and where the claim or the queue turns."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Basic, Expr

from derive._core import Floats, InputError
from verify._checks.inequalities.axes import Axis
from verify._checks.inequalities.box import QUEUE, Box, canonical
from verify._checks.inequalities.margins import Margins

_MOST_LANDMARKS, _GROUPS = 48, 48
_ZOOMS, _GRID = 15, np.linspace(0, 1, 21)
_TURNING = (sympy.Add, sympy.log, sympy.sin, sympy.cos)


def grid_of(axes: Sequence[Axis], values: Callable[[Axis], Sequence[float] | Floats]) -> Floats:
    return np.unique(list(itertools.product(*map(values, axes))), axis=0)


def corners(box: Box) -> Floats:
    return grid_of(box.axes, lambda axis: (axis.low, axis.high))


def _evenly(count: int, dimensions: int, random: Generator) -> Floats:
    """A Kronecker sequence: it leaves smaller holes than random points, in every dimension too."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    strides = root ** -np.arange(1.0, dimensions + 1)
    return (random.random(dimensions) + np.arange(count)[:, None] * strides) % 1


def _tiny(count: int, random: Generator) -> Floats:
    """Of every order of magnitude, with most not far below 1."""
    return 10.0 ** (-0.5 - 12 * random.random(count) ** 2)


def spread(box: Box, count: int, random: Generator) -> Floats:
    """A third on logarithmic scales, a sixth on linear ones, and the rest on special values."""
    even = _evenly(count, len(box.axes), random)
    columns = []
    for axis, places in zip(box.axes, even.T, strict=True):
        width, high = axis.high - axis.low, random.random(count) < 0.5
        logarithmic, near = axis.at(places), _tiny(count, random)
        kinds = [
            logarithmic,
            axis.low + places * width,
            np.where(high, axis.high, axis.low),
            axis.at(np.where(high, 1 - near, near)),
            np.rint(logarithmic) if width > 2 else np.round(logarithmic, 1),
            near * np.where(high, 1, -1) if axis.low < 0 < axis.high else logarithmic,
        ]
        kind = random.choice(len(kinds), count, p=[0.25, 0.2, 0.25, 0.12, 0.1, 0.08])
        kind[: count // 2], kind[: count // 3] = 1, 0
        columns.append(axis.snapped(np.choose(kind, kinds)))
    return np.stack(columns, -1)


def _to_least(box: Box, size: Callable[[Floats], Floats], points: Floats, column: int) -> Floats:
    """Move each point along one axis, to where a function is nearest 0."""
    axis, rows = box.axes[column], np.arange(len(points))
    line = np.repeat(points[None], _GRID.size, axis=0)
    low, high = np.zeros(len(points)), np.ones(len(points))
    for _ in range(_ZOOMS):
        places = low + _GRID[:, None] * (high - low)
        line[..., column] = axis.at(places)
        with np.errstate(all="ignore"):
            best = np.nan_to_num(np.abs(size(line)), nan=np.inf).argmin(axis=0)
        low, high = (places[(best + k).clip(0, _GRID.size - 1), rows] for k in (-1, 1))
    moved = line[best, rows]
    # So that a zero at 137 is met exactly.
    moved[:, column] = axis.snapped(np.array([float(f"{v:.13g}") for v in moved[:, column]]))
    return moved


def landmarks(box: Box, formulas: Sequence[Basic]) -> list[Expr]:
    """The parts of a claim that hold no measure and can vanish. A narrow feature lies at one."""
    middles: list[Expr] = []

    def parts(node: Basic) -> Iterator[Basic]:
        if isinstance(node, sympy.Rel):
            yield node.lhs - node.rhs
        elif isinstance(node, sympy.And):  # the middle of a window
            room = [c.gts - c.lts for c in node.args[:8] if isinstance(c, sympy.Rel)]
            pairs = itertools.combinations(room, 2)
            middles.extend(a - b for a, b in pairs if a.free_symbols == b.free_symbols)
        elif isinstance(node, sympy.Min | sympy.Max):
            yield from (a - b for a, b in itertools.combinations(node.args[:6], 2))
        elif isinstance(node, _TURNING):
            yield node

    found: dict[Basic, None] = {}
    waiting, seen = list(formulas), set()
    while waiting:
        node = waiting.pop(0)
        if node not in seen:
            seen.add(node)
            waiting += node.args
            found |= dict.fromkeys(parts(node))
    usable = [
        f for f in (*middles * 3, *found) if f.free_symbols and f.free_symbols <= {*box.symbols}
    ]
    return sorted(usable, key=lambda f: bool(f.is_positive))[:_MOST_LANDMARKS]


def at_landmarks(
    box: Box, marks: Sequence[Expr], points: Floats, free: Sequence[int], random: Generator
) -> Floats:
    """Move points onto as many of the landmarks at once as the free axes allow, or just beside."""
    marks = [mark for mark in marks if {*box.columns([mark])} & {*free}]
    if not marks:
        return points[:0]
    groups = np.array_split(random.permutation(points), max(_GROUPS, len(marks)))
    for k, group in enumerate(groups):
        plan: dict[int, Expr] = {}
        order = [k % len(marks), *random.permutation(len(marks))[: random.integers(1, 9)]]
        for mark in (marks[j] for j in dict.fromkeys(order)):
            columns = [c for c in box.columns([mark]) if c in free and c not in plan]
            if columns:
                plan[int(random.choice(columns))] = mark
        steps = sorted(plan.items(), key=lambda step: len(step[1].free_symbols))
        coupled = sum(len(mark.free_symbols) > 1 for _, mark in steps) > 1
        for column, mark in steps * (1 + coupled) if len(group) else ():
            group = _to_least(box, lambda line, f=mark: box.floats(f, line), group, column)  # type: ignore[misc]
        beside = _tiny(len(group), random) * (random.random(len(group)) < 0.75) / 4
        shifts = random.normal(size=group.shape) * beside[:, None]
        groups[k] = box.moved(group, shifts * np.isin(np.arange(len(box.axes)), list(plan)))
    return np.concatenate(groups)


def on_ridges(
    box: Box, margins: Margins, points: Floats, free: Sequence[int], random: Generator
) -> Floats:
    """Move points to n = level*R + beta*sqrt(R), which is ever thinner as R grows."""
    try:
        load, servers = box.formula("R"), box.formula("n")
    except InputError:
        return points[:0]
    columns = [c for c in box.columns([load, servers]) if c in free]
    if not columns:
        return points[:0]
    groups = np.array_split(random.permutation(points), len(columns))
    for k, (column, group) in enumerate(zip(columns, groups, strict=True)):
        count = len(group)
        levels = margins.levels(group, random.random(count))
        levels[random.random(count) < 0.4] = 1
        widths = [np.zeros(count), _tiny(count, random), np.ones(count), np.full(count, 4.0)]
        kind = random.choice(4, count, p=[0.08, 0.22, 0.45, 0.25])
        grades = random.normal(size=count) * np.choose(kind, widths)

        def off(line: Floats, levels: Floats = levels, grades: Floats = grades) -> Floats:
            loads = box.floats(load, line)
            return (box.floats(servers, line) - levels * loads) / np.sqrt(loads) - grades

        groups[k] = _to_least(box, off, group, column) if count else group
    return np.concatenate(groups)


def first_points(
    box: Box, margins: Margins, count: int, settings: int, random: Generator
) -> Floats:
    """About ``count`` points, which take about so many ``settings`` of the dear axes."""
    every = list(range(len(box.axes)))
    free = [k for k in every if k not in margins.dear]
    marks = landmarks(box, [*margins.formulas, box.indicator])
    points, ends = spread(box, count // 2, random), corners(box)
    if margins.dear:
        few = spread(box, settings * (1 if free else 3), random)
        special = [at_landmarks(box, marks, few, every, random)] * any(
            {*box.columns([mark])} & {*margins.dear} for mark in marks
        )
        special += [] if free else [on_ridges(box, margins, few, every, random)]
        dear = [box.axes[k] for k in margins.dear]
        if math.prod(axis.count for axis in dear) <= 2 * settings:
            chosen = grid_of(dear, lambda axis: axis.values)
        else:
            chosen = np.concatenate([ends, few, *special])[:, margins.dear]
        chosen = np.unique(chosen, axis=0)
        points[:, margins.dear] = chosen[random.integers(len(chosen), size=len(points))]
    moved = [
        on_ridges(box, margins, random.permutation(points)[: count // 4], free, random),
        at_landmarks(box, marks, random.permutation(points)[: count // 4], free, random),
    ]
    for k in free:  # a formula may have a pole at 0
        axis = box.axes[k]
        if axis.low <= 0 <= axis.high and canonical(axis.name) not in QUEUE:
            moved.append(random.permutation(points)[: count // 100])
            sizes = 10 ** -random.uniform(12, 60, len(moved[-1]))
            moved[-1][:, k] = axis.snapped(sizes * random.choice([-1, 1], sizes.size))
    return np.unique(np.concatenate([ends, points, *moved]), axis=0)
