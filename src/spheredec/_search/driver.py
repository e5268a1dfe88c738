"""Run the search kernel on a batch, and spread any pass that proves long over the team."""

import threading
from functools import lru_cache, partial

import numpy as np

from spheredec._compiled.arrays import Floats
from spheredec._compiled.clock import now
from spheredec._search.estimate import SECONDS_A_NODE, level_sizes, typical_distance
from spheredec._search.keep import DONE, NEW, SCOUT, Found, Plan, new_found, ranking
from spheredec._search.passes import run_search
from spheredec._search.problem import Alphabet, Box, Problems, isolate, single
from spheredec._search.tally import Tally
from spheredec._team import Team

# Work for each problem, after which a pass is split. A long batch keeps the threads busy anyway.
_ALLOWANCE_IN_A_FEW = 300_000
_ALLOWANCE_IN_MANY = 30_000_000
_ALLOWANCE_ONCE_HARD = 50_000
_NODES_OF_A_PART = 300_000
_SPLIT_WIDTH = 100  # nodes for each part, on the level where the tree is divided


def solve(
    problems: Problems,
    count: int,
    team: Team,
    *,
    k: int = 1,
    radius: Floats | float | None = None,
    plan: Plan = Plan(),  # noqa: B008 (a tuple)
    box: Box | None = None,
    alphabet: Alphabet | None = None,
    tally: Tally | None = None,
) -> Found:
    """Find the k best points of each problem. Those whose stage is not `DONE` ran out of time.

    `radius` is squared. It is a hint unless the plan fixes it.
    """
    found = new_found(count, k, problems.target.shape[1])
    if radius is not None:
        found.radius[:count] = radius
    if not team.stopped:
        team.forecast = now(), partial(_forecast, problems, box, found, plan)
        allowance = _ALLOWANCE_IN_MANY if team.items > 64 * team.workers else _ALLOWANCE_IN_A_FEW
        first_plan = _with_allowance(plan, allowance) if team.workers > 1 else plan
        if run_search(problems, box, alphabet, tally, found, first_plan, team.meter()):
            return found
    for item in np.flatnonzero(found.stage != DONE).tolist():
        if not team.stopped:
            _solve_hard(*isolate(problems, box, item), found, item, plan, team)
    if team.stopped:
        run_search(problems, box, alphabet, tally, found, plan._replace(hurry=True), team.meter())
    return found


@lru_cache(maxsize=16)
def _with_allowance(plan: Plan, allowance: int) -> Plan:
    return plan._replace(allowance=allowance)


def _copy_item(source: Found, source_item: int, target: Found, target_item: int) -> None:
    size = source.size[source_item]
    target.coefficients[target_item, :size] = source.coefficients[source_item, :size]
    for origin, copy in zip(source[1:], target[1:], strict=True):
        copy[target_item] = origin[source_item]


def _solve_hard(problems: Problems, box: Box | None, batch: Found, item: int, plan: Plan, team: Team) -> None:
    """Finish one problem, with every thread that is free."""
    found = new_found(1, *batch.coefficients.shape[1:])
    _copy_item(batch, item, found, 0)
    run = partial(run_search, problems, box, None, None, found, meter=team.meter())
    while not team.stopped:
        if run(_with_allowance(plan, _ALLOWANCE_ONCE_HARD)) or team.stopped:
            break
        _split_pass(problems, box, found, plan, team)
        if not team.stopped:
            run(plan._replace(resume=True))
    _copy_item(found, 0, batch, item)


def _split_pass(problems: Problems, box: Box | None, found: Found, plan: Plan, team: Team) -> None:
    """Make the open pass in parts. Each thread keeps its own points, and all share the radius."""
    _, k, n = found.coefficients.shape
    sizes = _level_sizes(problems, box, 0, found.limit[0])
    nodes = sizes.sum() / (20 if found.stage[0] == SCOUT else 1)
    parts = int(np.clip(nodes / _NODES_OF_A_PART, 2 * team.workers, min(4096, 64 * team.workers)))
    depth = 1 + int(np.argmax(sizes >= min(_SPLIT_WIDTH * parts, sizes.max())))
    lists: dict[int, Found] = {}

    def search_part(part: int) -> None:
        own = lists.get(threading.get_ident())
        if own is None:
            own = lists[threading.get_ident()] = new_found(1, k, n)._replace(limit=found.limit)
            own.stage[0], own.opening[0] = found.stage[0], found.opening[0]
        if not team.stopped and not (plan.fixed_radius and own.size[0] == k):
            share = plan._replace(part=part, parts=parts, split_depth=depth)
            run_search(problems, box, None, None, own, share, team.meter())

    team.share((partial(search_part, part) for part in range(parts)), nested=True)
    _merge([*lists.values(), *([found] if k == 1 else [])], found)


def _merge(lists: list[Found], found: Found) -> None:
    """Keep the best of several lists for one problem."""
    k = found.distance.shape[1]
    points = np.concatenate([each.coefficients[0, : each.size[0]] for each in lists] or [found.coefficients[0, :0]])
    distance = np.concatenate([each.distance[0, : each.size[0]] for each in lists] or [found.distance[0, :0]])
    runner_up = min((each.runner_up[0] for each in lists), default=np.inf)
    if len(distance) >= k:
        order = ranking(points, distance)
        rivals = order[k:][(points[order[k:]] != points[order[k - 1]]).any(axis=1)]
        runner_up = min(runner_up, distance[rivals].min(initial=np.inf))
        points, distance = points[order[k - 1 :: -1]], distance[order[k - 1 :: -1]]
    size = found.size[0] = len(distance)
    found.coefficients[0, :size], found.distance[0, :size], found.runner_up[0] = points, distance, runner_up


def _level_sizes(problems: Problems, box: Box | None, item: int, squared_radius: float) -> Floats:
    widths = box and single(box.high - box.low + 1, item, shared=True).ravel()
    return level_sizes(single(problems.weight, item, shared=True).ravel(), squared_radius, widths)


def _forecast(problems: Problems, box: Box | None, found: Found, plan: Plan) -> float:
    """Estimate the seconds that the first unfinished problem takes on one thread."""
    item = int(np.argmax(found.stage != DONE))
    radius = found.radius[item]
    if box is None and not plan.fixed_radius:
        radius = max(radius, typical_distance(single(problems.weight, item, shared=True).ravel()))
    if found.stage[item] != NEW and found.size[item] == found.distance.shape[1]:
        radius = min(radius, found.distance[item, 0])
    return float(_level_sizes(problems, box, item, radius).sum()) * SECONDS_A_NODE
