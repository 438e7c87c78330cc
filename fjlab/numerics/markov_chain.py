"""A finite continuous-time Markov chain whose states have labels."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fjlab import checks
from fjlab.arrays import Floats


class MarkovChain:
    """A finite continuous-time Markov chain whose states have labels.

    `TwoServer.chain` and `ForkJoin.chain` give the chains behind those models' bounds, and
    `from_moves` builds one from rules of your own.

    Parameters
    ----------
    states : iterable
        A distinct label for each state, such as a tuple of queue lengths.
    rates : array_like or sparse array
        The rate from each state (row) to each other (column). The diagonal is ignored.

    Attributes
    ----------
    states : tuple
        The labels, in the order of the generator's rows.
    generator : scipy.sparse.csr_array
        The rates, with the diagonal that makes each row sum to 0.

    Examples
    --------
    An M/M/1 queue with room for two:

    >>> import fjlab as fj
    >>> def moves(n):
    ...     return [(min(n + 1, 2), 1.0), (max(n - 1, 0), 2.0)]
    >>> chain = fj.MarkovChain.from_moves(moves, start=0)
    >>> chain.states, (7 * chain.stationary()).round(9).tolist()
    ((0, 1, 2), [4.0, 2.0, 1.0])
    """

    def __init__(self, *, states: Iterable[Hashable], rates: ArrayLike | sparse.sparray) -> None:
        self.states: tuple[Any, ...] = tuple(states)
        if not self.states or len(set(self.states)) < len(self.states):
            raise ValueError("states must be one or more labels, all different")
        given = sparse.coo_array(rates, dtype=float)
        if given.shape != (len(self),) * 2:
            raise ValueError(
                f"rates must have a row and a column for each of the {len(self)} states, "
                f"but its shape is {given.shape}"
            )
        kept = (given.row != given.col) & (given.data != 0)
        source, target, rate = given.row[kept], given.col[kept], given.data[kept]
        for bad in np.flatnonzero(~(np.isfinite(rate) & (rate > 0)))[:1]:
            raise ValueError(
                f"the rate from {self.states[source[bad]]!r} to {self.states[target[bad]]!r} "
                f"must be finite and at least 0, not {rate[bad]}"
            )
        leaving = np.bincount(source, rate, len(self))
        left = np.flatnonzero(leaving).astype(source.dtype)
        places = np.append(source, left), np.append(target, left)
        self.generator = sparse.csr_array((np.append(rate, -leaving[left]), places), given.shape)

    @cached_property
    def _rows(self) -> dict[Hashable, int]:
        return {state: row for row, state in enumerate(self.states)}

    @classmethod
    def from_moves(
        cls,
        moves: Callable[[Any], Iterable[tuple[Hashable, float]]],
        *,
        start: Hashable,
        max_states: int = 200_000,
    ) -> MarkovChain:
        """Build the chain of all the states that a rule can reach.

        Parameters
        ----------
        moves : callable
            Given a state, returns or yields pairs of a next state and its rate. Rates to the same
            state add up, and a move at rate 0 or back to the same state is no move.
        start : hashable
            The state to begin from. It comes first in `states`.
        max_states : int, optional
            A rule that reaches more states than this is refused.

        Returns
        -------
        MarkovChain
        """
        limit = checks.count("max_states", max_states)
        states, rows = [start], {start: 0}
        sources, targets, rates = [], [], []
        for source, state in enumerate(states):
            for target, rate in moves(state):
                if rate == 0:
                    continue
                if rows.setdefault(target, len(states)) == len(states):
                    states.append(target)
                if len(states) > limit:
                    raise ValueError(
                        f"the moves reach more than {limit:,} states, such as {target!r}: "
                        "cap every queue, or raise max_states"
                    )
                sources.append(source)
                targets.append(rows[target])
                rates.append(rate)
        matrix = sparse.coo_array((rates, (sources, targets)), shape=(len(states),) * 2)
        return cls(states=states, rates=matrix)

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"MarkovChain({len(self):,} states, from {self.states[0]} to {self.states[-1]})"

    def index(self, state: Hashable) -> int:
        """Find a state's place in `states`, in the generator and in `stationary()`.

        Parameters
        ----------
        state : hashable
            Its label.

        Returns
        -------
        int
        """
        if state not in self._rows:
            raise ValueError(f"{state!r} is not a state of {self!r}")
        return self._rows[state]

    def block(self, sources: Iterable[Hashable], targets: Iterable[Hashable]) -> Floats:
        """Cut a block out of the generator.

        Parameters
        ----------
        sources, targets : iterable
            The labels of its rows and of its columns.

        Returns
        -------
        ndarray
        """
        rows, columns = ([self.index(state) for state in side] for side in (sources, targets))
        return self.generator[rows][:, columns].toarray()

    def stationary(self) -> Floats:
        """Solve for the long-run share of time in each state.

        Returns
        -------
        ndarray
            In the order of `states`, with 0 for a state that the chain leaves for good. The error
            is absolute, so shares below about 1e-13 have no correct digits.

        Raises
        ------
        ValueError
            If the chain can be trapped in more than one set of states.
        """
        from fjlab.numerics.sparse_chains import stationary

        count, classes = connected_components(self.generator, connection="strong")
        if count == 1:
            return stationary(self.generator)
        source, target = (classes[side] for side in self.generator.nonzero())
        closed = np.setdiff1d(np.arange(count), source[source != target])
        if closed.size > 1:
            one, other = (self.states[np.argmax(classes == c)] for c in closed[:2])
            raise ValueError(
                f"the long run depends on the start: neither of {one!r} and {other!r} leads to "
                "the other, so add the moves that join them"
            )
        kept, shares = np.flatnonzero(classes == closed[0]), np.zeros(len(self))
        shares[kept] = stationary(self.generator[kept][:, kept])
        return shares
