"""The linear fork: one parent starts n tasks in turn, each on a processor of its own.

With fork times A_i and task times X_i, the join comes at T_n = A_1 + ... + A_n + Y_n, where
Y_n = max(X_n, Y_(n-1) - A_n) is the end-to-end delay of a GI/G/infinity resequencing queue. Y_n
rises to an equilibrium Y*. Equation numbers are those of Downey (1992).
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Unpack

from numpy.typing import ArrayLike

from fjlab import checks
from fjlab.distributions import Distribution, as_distribution, exponential_rate
from fjlab.models.linear_fork import general_forks
from fjlab.models.linear_fork.delays import EndToEndDelay, ResequencingDelay
from fjlab.models.linear_fork.exponential_forks import Backlog
from fjlab.models.linear_fork.split import Split, least
from fjlab.models.linear_fork.tails import unlisted_moment
from fjlab.models.linear_fork.workload import Workload, extremal, given
from fjlab.results import Estimate
from fjlab.simulation.options import RunOptions

if TYPE_CHECKING:
    from fjlab.simulation.run import Run

MAX_LOAD = 1e24
MAX_TASKS = 10**12
MAX_SIMULATED_TASKS = 10**7
_TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True)
class LinearFork:
    """`fork` is the time to start one task (A) and `task` the time it runs (X), all independent.

    Means take any fork distribution. The distributions, bounds and limits need exponential forks.
    """

    fork: Distribution
    task: Distribution

    def __post_init__(self) -> None:
        for name in ("fork", "task"):
            times = as_distribution(name, getattr(self, name))
            if math.isinf(times.mean()):
                raise ValueError(f"{name} has an infinite mean, and so would the time to join")
            object.__setattr__(self, name, times)
        if self.task.mean() == 0:
            raise ValueError("task must have a positive mean")
        if self.fork.mean() and not 1 / MAX_LOAD <= self.load <= MAX_LOAD:
            raise ValueError(
                f"the load E X / E A is {self.load:.3g}, and must be between {1 / MAX_LOAD:g} and "
                f"{MAX_LOAD:g}; for forks that take no time use fj.Deterministic(value=0)"
            )

    @property
    def load(self) -> float:
        """rho = E X / E A, the mean number of tasks running in equilibrium. Any load is stable."""
        return self.task.mean() / self.fork.mean() if self.fork.mean() else math.inf

    def mean_join_time(self, *, tasks: int, tolerance: float = _TOLERANCE) -> Estimate:
        """E T_n for n `tasks`. The `tolerance` is relative, and is sought for E Y_n alone."""
        tasks = _tasks(tasks)
        delay, error, method = self._mean_delay(tasks, tolerance)
        forking = tasks * self.fork.mean()
        return _checked(forking + delay, error + 1e-15 * forking, method, tolerance)

    def mean_delay(self, *, tasks: int | None = None, tolerance: float = _TOLERANCE) -> Estimate:
        """E Y*, which is inf unless E X^2 is finite; or E Y_n, from the last fork to the join."""
        tasks = None if tasks is None else _tasks(tasks)
        delay, error, method = self._mean_delay(tasks, tolerance)
        if math.isinf(delay):
            note = "the task time has no finite second moment; with tasks=n the mean is finite"
            return replace(Estimate.exact(delay, method), note=note)
        return _checked(delay, error, method, tolerance)

    def speedup(self, *, tasks: int, tolerance: float = _TOLERANCE) -> Estimate:
        """S(n) = n E X / E T_n."""
        join = self.mean_join_time(tasks=tasks, tolerance=tolerance)
        return _speedup(tasks * self.task.mean(), join)

    def delay(self, *, tasks: int | None = None) -> Distribution:
        """The distribution of Y* (5.1), or of Y_n."""
        return EndToEndDelay(self._backlog(None if tasks is None else _tasks(tasks) - 1))

    def resequencing_delay(self) -> Distribution:
        """The distribution of R* = Y* - X, a finished task's wait for those forked before it."""
        return ResequencingDelay(self._backlog(None))

    def mean_delay_bound(self) -> float:
        """(5.20): E Y* <= E X*_(rho) + E A (1 - exp(-rho)), where X* is the task's excess."""
        return self._longest_excess() - self.fork.mean() * math.expm1(-self.load)

    def mean_delay_limit(self) -> float:
        """(5.21): E X*_(rho) + E A, which E Y* approaches as rho grows."""
        return self._longest_excess() + self.fork.mean()

    def mean_join_time_bound(self, *, tasks: int) -> float:
        """(6.1): E T_n <= n E A + the bound on E Y*."""
        return _tasks(tasks) * self.fork.mean() + self.mean_delay_bound()

    def mean_join_time_limit(self, *, tasks: int) -> float:
        """(6.2), which is close when rho is large and forking outlasts the longest task."""
        return _tasks(tasks) * self.fork.mean() + self.mean_delay_limit()

    def speedup_limit(self, *, tasks: int) -> float:
        """(7.3): n E X over the limit of E T_n. It is never more than the true speed-up."""
        return _tasks(tasks) * self.task.mean() / self.mean_join_time_limit(tasks=tasks)

    def split(self, *, work: float, tasks: int) -> Split:
        """What comes of cutting `work` (W) into n `tasks`, shaped like `task`, of mean W / n."""
        work, tasks = checks.positive("work", work), _tasks(tasks)
        join = self._with_grain(work / tasks).mean_join_time(tasks=tasks)
        return Split(tasks=tasks, grain=work / tasks, join_time=join, speedup=_speedup(work, join))

    def best_split(
        self, *, work: float, servers: int | None = None, method: str = "exact"
    ) -> Split:
        """The split of `work` with the least mean join time, on at most `servers` processors.

        method="limit" picks the n that minimises (6.2), as the paper does. Its outcome is exact.
        """
        work = checks.positive("work", work)
        exact = checks.choice("method", method, ["exact", "limit"]) == "exact"
        if not exact and math.isinf(self.mean_delay_limit()):
            raise ValueError("the limit is infinite without a finite E X^2: use method='exact'")
        # Past this many, forking alone takes longer than doing the work in one task.
        most = work / self.fork.mean() + 1 if self.fork.mean() else math.inf
        if servers is not None:
            most = min(most, checks.count("servers", servers))
        if most > MAX_TASKS + 1:
            raise ValueError(
                f"the work is worth {most:.3g} forks, past the limit of {MAX_TASKS:.0e}: "
                "give servers=, the most processors you have"
            )

        def join_time(tasks: int) -> float:
            model = self._with_grain(work / tasks)
            if exact:
                return tasks * self.fork.mean() + model._mean_delay(tasks, _TOLERANCE)[0]
            return model.mean_join_time_limit(tasks=tasks)

        return self.split(work=work, tasks=least(join_time, min(int(most), MAX_TASKS)))

    def simulate(
        self,
        *,
        tasks: int | None = None,
        servers: int | None = None,
        branching: int | None = None,
        **options: Unpack[RunOptions],
    ) -> "Run":
        """Independent jobs of n `tasks`; or, without it, the resequencing queue in equilibrium.

        servers: the number of processors (m). Tasks that find none free wait their turn.
        branching: fork as a tree. Each process forks this many children, then runs its task.

        Jobs give the series "join_time", "delay" (from the last fork) and "sync_delay" (from the
        first finish). The queue gives "delay" and "resequencing_delay". See `Run` for the options.
        """
        from fjlab.simulation import driver, linear_fork

        name = f"linear fork of {self.task!r} tasks by {self.fork!r} forks"
        if servers is not None:
            servers = checks.count("servers", servers, maximum=MAX_SIMULATED_TASKS)
            name += f", on {servers:,} servers"
        if tasks is None:
            if branching is not None:
                raise ValueError("a tree of forks has no equilibrium: give tasks= with branching=")
            self._require_equilibrium()
            if servers is not None:
                checks.stable(self.load / servers, "E X / (servers E A)")
            return driver.simulate(
                lambda rng: linear_fork.Resequencing(rng, self.fork, self.task, servers),
                model=f"{name}, in equilibrium",
                tail_index=self.task.tail_index - 1,
                **options,
            )
        size = checks.count("tasks", tasks, maximum=MAX_SIMULATED_TASKS)
        children = size if branching is None else min(checks.count("branching", branching), size)
        heaviest = min(self.task.tail_index, self.fork.tail_index)
        return driver.simulate(
            lambda rng: linear_fork.Joins(rng, self.fork, self.task, size, servers, children),
            model=f"{name}, {size:,} a job" + (f", {children} to a parent" if branching else ""),
            width=size,
            independent=True,
            tail_index={
                "join_time": heaviest,
                "sync_delay": heaviest,
                "delay": self.task.tail_index,
            },
            **options,
        )

    @staticmethod
    def workload(*, task_times: ArrayLike, fork_times: ArrayLike = 0.0) -> Workload:
        """The deterministic model: known `task_times`, and one fork time for all or for each."""
        return given(fork_times, task_times)

    @staticmethod
    def extremal_workload(
        *, tasks: int, mean: float, std: float, fork_times: ArrayLike = 0.0, case: str = "worst"
    ) -> Workload:
        """Tasks that meet Samuelson's bound: the last is longest ("worst") or shortest ("best")."""
        return extremal(tasks, mean, std, fork_times, case)

    def asymptotic_maximum(self, *, tasks: float, excess: bool = False) -> float:
        """(2.10): Gamma(1 - 1/alpha) c(n), the asymptote of the mean of the longest of n `tasks`.

        c is the characteristic maximum and alpha the tail index, of X or, with `excess`, of X*.
        """
        if (tasks := checks.real("tasks", tasks)) < 1:
            raise ValueError(f"tasks must be at least 1, not {tasks:g}")
        times = self.task.excess() if checks.flag("excess", excess) else self.task
        if times.tail_index <= 1:
            return math.inf
        return math.gamma(1 - 1 / times.tail_index) * times.characteristic_maximum(tasks)

    def _with_grain(self, grain: float) -> "LinearFork":
        return replace(self, task=self.task.scaled(grain / self.task.mean()))

    def _require_equilibrium(self) -> None:
        if self.fork.mean() == 0:
            raise ValueError("instantaneous forks have no equilibrium: give tasks=")

    def _require_exponential_forks(self) -> None:
        if exponential_rate(self.fork) is None:
            raise ValueError(
                f"this result needs exponential forks, not {self.fork!r}; mean_join_time, "
                "mean_delay and simulate take any"
            )

    def _backlog(self, tasks: int | None, tolerance: float = _TOLERANCE) -> Backlog:
        self._require_exponential_forks()
        # Digits that cost next to nothing are given unasked.
        cheap = 1e-10 if tasks is None else 1e-7
        return Backlog(self.task, self.fork.mean(), tasks, min(tolerance, cheap))

    def _longest_excess(self) -> float:
        """E X*_(rho)."""
        self._require_exponential_forks()
        longest = float(self.task.excess().expected_maximum(self.load))
        if math.isinf(longest):
            return longest
        return longest + unlisted_moment(self.task, 2) / (2 * self.fork.mean())

    def _mean_delay(self, tasks: int | None, tolerance: float) -> tuple[float, float, str]:
        """The value, its error and the method."""
        if not 1e-10 <= checks.real("tolerance", tolerance) < 1:
            raise ValueError(f"tolerance must be at least 1e-10 and below 1, not {tolerance:g}")
        if tasks is None:
            self._require_equilibrium()
        elif self.fork.mean() == 0:
            longest = self.task.expected_maximum(tasks)
            return longest, 1e-10 * longest, "expected maximum"
        if exponential_rate(self.fork) is not None:
            method = "Poisson mixture (5.3)" if tasks is None else "recursion (3.1), by quadrature"
            return *self._backlog(tasks, tolerance).delay_moment(1), method
        solution = general_forks.mean_delay(self.fork, self.task, tasks, tolerance)
        return *solution, "recursion (3.1), on piecewise polynomials"


def _tasks(tasks: int) -> int:
    return checks.count("tasks", tasks, maximum=MAX_TASKS)


def _checked(value: float, error: float, method: str, tolerance: float) -> Estimate:
    estimate = Estimate.numerical(value, error, method)
    if error <= tolerance * value:
        return estimate
    note = f"the relative error is about {error / value:.1g}, short of the tolerance {tolerance:g}"
    warnings.warn(note, checks.AccuracyWarning, stacklevel=3)
    return replace(estimate, note=note)


def _speedup(work: float, join: Estimate) -> Estimate:
    return replace(join, value=work / join.value, lower=work / join.upper, upper=work / join.lower)
