"""The default model. `model.py` gives the outline, and each other file one of its parts.

Those beside it learn, and forecast the next sample. Those in `multistep/` forecast further ahead.
docs/model.md gives the equations.

Types give the axes of the loop, where series come last so that a CPU can vectorise over them.
In a state, series come first.
"""

from ptjax.models.weighted_tree.model import WeightedTree
from ptjax.models.weighted_tree.settings import AUTO

__all__ = ["AUTO", "WeightedTree"]
