"""What a pattern tree remembers."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int

from ptjax.models.parts import Spread

# The count and the sum of the steps at each leaf. A context followed by down lies beside the same
# followed by up, so that one read gets both.
Leaves = Float[Array, "series context direction count_sum"]


class Recent(NamedTuple):
    """Where each series stands."""

    last: Float[Array, " series"]  # the last observed value, NaN before any
    previous: Float[Array, " series"]  # the previous sample, NaN if it was missing
    history: Int[Array, " series"]  # the last `depth` directions, the newest in the highest bit
    held: Int[Array, " series"]  # how many of those have happened yet


class PatternTreeState(NamedTuple):
    """The trees of a fleet. Only leaves are stored, since a node is the sum of its children."""

    leaves: Leaves
    recent: Recent
    steps: Spread

    @property
    def last(self) -> Float[Array, " series"]:
        """The last observed value."""
        return self.recent.last

    @property
    def counts(self) -> Int[Array, "series nodes"]:
        """Steps learnt at each node. Node i has the children 2i + 1 (down) and 2i + 2 (up)."""
        return self._heap()[..., 0].astype(int)

    @property
    def mean_steps(self) -> Float[Array, "series nodes"]:
        """The mean of the steps learnt at each node, 0 where there are none."""
        nodes = self._heap()
        return (nodes[..., 1] / nodes[..., 0].clip(1)).astype(self.last.dtype)

    def _heap(self) -> Float[Array, "series nodes count_sum"]:
        join = self.leaves.__array_namespace__().concatenate
        levels = [join([self.leaves[:, :, 0], self.leaves[:, :, 1]], axis=1)]
        while levels[0].shape[1] > 1:
            levels.insert(0, levels[0][:, 0::2] + levels[0][:, 1::2])
        return join(levels, axis=1)
