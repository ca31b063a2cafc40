"""Array kernels. Each is pure, and works under ``jit`` and ``vmap`` unless it says otherwise."""

from hsijax.ops.smoothing.crf import mean_field
from hsijax.ops.smoothing.gaussian import form_for, gaussian_filter, gaussian_mean

__all__ = ["form_for", "gaussian_filter", "gaussian_mean", "mean_field"]
