"""Array kernels. Each is pure, and works under ``jit`` and ``vmap`` unless it says otherwise."""

from hsijax.ops.crf import mean_field
from hsijax.ops.gaussian import form_for, gaussian_filter, gaussian_mean

__all__ = ["form_for", "gaussian_filter", "gaussian_mean", "mean_field"]
