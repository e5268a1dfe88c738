"""Search one small problem with none of a call's usual set-up, which would cost more than the search."""

import numpy as np

from spheredec._compiled.arrays import Integers
from spheredec._compiled.meter import new_meter
from spheredec._search.keep import NEW, Plan, new_found
from spheredec._search.passes import run_search
from spheredec._search.problem import Problems

_ALLOWANCE = 50_000  # work, beyond which the general route, with its threads, is the faster


def _give_up() -> bool:
    return True


class QuickSearch:
    """Working space that one caller at a time can use again and again."""

    def __init__(self, k: int, n: int) -> None:
        self.found = new_found(1, k, n)
        self._meter = new_meter(_give_up)
        self._fresh_meter = self._meter.copy()

    @staticmethod
    def plan(grain: float = np.inf) -> Plan:
        """Return a plan that gives up on a long pass."""
        return Plan(grain=grain, allowance=_ALLOWANCE)

    def meter(self) -> Integers:
        """Return a meter that gives up after a few milliseconds."""
        self._meter[:] = self._fresh_meter
        return self._meter

    def run(self, problems: Problems, plan: Plan, radius: float = 0.0) -> bool:
        """Search. Return whether that finished, with no doubt about the last point."""
        found = self.found
        found.stage[0], found.size[0], found.doubtful[0] = NEW, 0, False
        found.radius[0], found.runner_up[0] = radius, np.inf
        return run_search(problems, None, None, None, found, plan, self.meter()) and not found.doubtful[0]
