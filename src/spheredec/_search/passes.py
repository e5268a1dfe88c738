"""The search kernel: take each group through its passes, in lanes where they suit."""

import functools
from typing import NamedTuple

import numpy as np

from spheredec._compiled.arrays import Integers
from spheredec._compiled.jit import kernel, step
from spheredec._compiled.meter import WORK
from spheredec._compiled.processor import LANES
from spheredec._search.block import Stacks, block_search, new_stacks
from spheredec._search.depth_first import Path, depth_first, new_path
from spheredec._search.keep import DIVE, DONE, NEW, SCOUT, Found, Plan
from spheredec._search.lane_tables import MOST_LEVELS, Tables, fill_tables, new_tables
from spheredec._search.problem import Alphabet, Box, Problems
from spheredec._search.schedule import Start, advance, begin, new_start, set_tapers
from spheredec._search.tally import Tally


class Workspace(NamedTuple):
    """All the working space of one thread."""

    start: Start
    tables: Tables
    stacks: Stacks
    path: Path


@functools.lru_cache(maxsize=8)
def _idle_workspaces(n: int, widest: int) -> list[Workspace]:
    return []


def run_search(
    problems: Problems,
    box: Box | None,
    alphabet: Alphabet | None,
    tally: Tally | None,
    found: Found,
    plan: Plan,
    meter: Integers,
) -> bool:
    """Run the kernel in borrowed working space. Return whether every problem is done."""
    n, widest = problems.target.shape[1], alphabet.values.shape[1] if alphabet else 0
    idle = _idle_workspaces(n, widest)
    try:
        space = idle.pop()
    except IndexError:
        in_lanes = n if n <= MOST_LEVELS and not widest else 0
        space = Workspace(new_start(n), new_tables(in_lanes), new_stacks(in_lanes), new_path(n, widest))
    done = _search(problems, box, alphabet, tally, found, plan, space, meter)
    idle.append(space)
    return done


@step
def _open_lanes(found: Found, plan: Plan, group: int) -> tuple[int, int]:
    """Return the lanes that have a pass to make, as bits, and how many they are."""
    count, k = found.distance.shape
    lanes = total = 0
    for item in range(group * LANES, min(count, (group + 1) * LANES)):
        if found.stage[item] == DONE or (plan.hurry and (found.size[item] == k or plan.fixed_radius)):
            continue
        if plan.hurry:
            found.stage[item], found.limit[item] = DIVE, np.inf
        if k > 1 and plan.parts == 1 and not plan.resume:  # the pass will meet its points again
            found.size[item], found.runner_up[item] = 0, np.inf
        lanes |= 1 << item % LANES
        total += 1
    return lanes, total


@kernel
def _search(
    problems: Problems,
    box: Box | None,
    alphabet: Alphabet | None,
    tally: Tally | None,
    found: Found,
    plan: Plan,
    space: Workspace,
    meter: Integers,
) -> bool:
    """Advance every problem until it is done, or a pass is cut short and stays open."""
    n, done = problems.target.shape[1], True
    for group in range(len(problems.target)):
        first = group * LANES
        if found.stage[first] == NEW:
            begin(problems, box, found, plan, group, space.start, alphabet is not None and tally is None)
        while True:
            lanes, total = _open_lanes(found, plan, group)
            if not lanes:
                break
            work, in_lanes, completed = meter[WORK], 0, True
            if alphabet is None and n <= MOST_LEVELS and not (plan.hurry or plan.resume):
                in_lanes = lanes & fill_tables(problems, box, group, found.opening, space.tables)
                if in_lanes:
                    set_tapers(found, group, in_lanes, space.tables)
                    completed = block_search(
                        problems, box, found, plan, group, in_lanes, space.tables, space.stacks, meter
                    )
            for lane in range(LANES):
                item = first + lane
                if (lanes & ~in_lanes) >> lane & 1 and not plan.resume and found.stage[item] != SCOUT:
                    completed = completed and depth_first(
                        problems, box, alphabet, tally, found, plan, item, space.path, meter
                    )
            if not completed or plan.hurry or plan.parts > 1:
                break
            for lane in range(LANES):
                if lanes >> lane & 1:
                    advance(found, box, plan, first + lane, np.inf if plan.resume else (meter[WORK] - work) / total)
            if plan.resume:
                break
        done &= not lanes
    return done
