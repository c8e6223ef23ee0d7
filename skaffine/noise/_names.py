"""The names that ``noise_variance`` accepts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ._differences import differences, replicates
from ._image import image
from ._lasso import scaled_lasso
from ._neighbors import neighbors, per_row
from ._projection import projection

NAMED: dict[str, Callable[..., Any]] = {
    "replicates": replicates,
    "differences": differences,
    "second_differences": partial(differences, order=2),
    "neighbors": neighbors,
    "image": image,
    "projection": projection,
    "scaled_lasso": scaled_lasso,
    "per_row": per_row,
}
