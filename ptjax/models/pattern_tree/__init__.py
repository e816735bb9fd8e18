"""The published pattern tree."""

from ptjax.models.pattern_tree.model import PatternTree
from ptjax.models.pattern_tree.nested import NestedTrees

__all__ = ["NestedTrees", "PatternTree"]
