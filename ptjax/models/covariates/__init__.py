"""What is known ahead, such as the weather and holidays, for the default model."""

from ptjax.models.covariates.model import (
    StateWithCovariates,
    WithCovariates,
    takes_covariates,
    with_covariates,
)

__all__ = ["StateWithCovariates", "WithCovariates", "takes_covariates", "with_covariates"]
