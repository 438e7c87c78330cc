"""Towsley and Yu's tables, and cyclic reduction against the paper's iteration for R."""

from itertools import islice, product

from harness import paired_seconds, report, seconds

import fjlab as fj
from fjlab.models.two_server.distributed import Rates, blocks
from fjlab.numerics.matrix_geometric import rate_matrix
from fjlab.workbench.papers.towsley_yu.iteration import iterates


def five_tables() -> None:
    columns = [("distributed", 0, 1, buffer, "fork_join") for buffer in (4, 8, 16, 32)]
    columns += [("distributed", 0, mu_2, 32, "fork_join") for mu_2 in (1, 1.5, 2, 3)]
    columns += [("distributed", q_r, 1, 32, "fork_join") for q_r in (0, 0.25, 0.5, 0.75, 1)]
    columns += product(["centralized"], (0, 0.25, 0.5, 0.75), [1], [16], ("regular", "fork_join"))
    for tenths, (policy, q_r, mu_2, buffer, customer) in product(range(1, 10), columns):
        arrivals = tenths / 10 / (1 - q_r / 2)
        fj.TwoServer(
            policy=policy,
            fork_join_rate=(1 - q_r) * arrivals,
            regular_rate=q_r * arrivals,
            service_rates=(1, mu_2),
        ).bounds(buffer=buffer, customer=customer)


def against_the_iteration() -> None:
    chain = blocks(Rates(0.95, (0, 0), (1, 1)), 128)
    residual = chain.residual(rate_matrix(chain))
    goal = max(residual, 1e-15)  # below this, rounding may keep the iteration from ever arriving

    def steps_needed() -> int:
        return next(n for n, r in enumerate(iterates(chain), 1) if chain.residual(r) <= goal)

    # The steps are counted beforehand, so the baseline pays for no convergence test.
    steps = steps_needed()
    slow, testing, twenty = paired_seconds(
        lambda: next(islice(iterates(chain), steps - 1, None)),
        steps_needed,
        lambda: [rate_matrix(chain) for _ in range(20)],
    )
    fast = twenty / 20
    report("Baseline: the paper's iteration, B = 128, load 0.95", f"{slow:.3f} s, {steps} steps")
    measured = f"{fast * 1e3:.1f} ms, {slow / fast:.0f} x as fast, to a residual of {goal:.0e}"
    report("Cyclic reduction", measured, "20 x", slow >= 20 * fast)
    report("The same, if the iteration must test its residual", f"{testing / fast:.0f} x")


if __name__ == "__main__":
    tables = seconds(five_tables)
    report("Tables 1 to 5", f"{tables:.2f} s", "5 s", tables < 5)
    against_the_iteration()
