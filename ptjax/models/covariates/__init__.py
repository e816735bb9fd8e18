"""What is known ahead, such as the weather and holidays, for the default model.

`model.py` gives the outline, and docs/model.md the equations. As in the weighted tree, types give
the axes of the loop, where series come last. In a state they come first.
"""

from ptjax.models.covariates.model import (
    StateWithCovariates,
    WithCovariates,
    takes_covariates,
    with_covariates,
)

__all__ = ["StateWithCovariates", "WithCovariates", "takes_covariates", "with_covariates"]
