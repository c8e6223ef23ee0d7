"""The candidates of TabularRegressor, chosen from the shape of the encoded table."""

from sklearn.ensemble import ExtraTreesRegressor, HistGradientBoostingRegressor

from ...models import MetricKernelRidge
from .candidates import Group

# Up to so many rows, kernels cost so little that many are tried.
_SMALL = 1000
# Up to so many rows, every row is a centre of the kernels. Past it, a sample is.
_MEDIUM = 4000
_CENTERS = {"diagonal": 2000, "full": 1000}
# Past so many rows, three folds measure the candidates well enough.
_LARGE = 10_000
# Trees have too little to split in fewer rows than these.
_ROWS_FOR_FOREST = 100
_ROWS_FOR_BOOSTING = 200
# In a longer table, each of the extra trees draws so many rows.
_ROWS_IN_A_TREE = 25_000
# Manhattan gradients are too slow past so many cells in the rows that they read.
_MANHATTAN_CELLS = 500_000


def default_folds(n_rows: int) -> int:
    """Return the number of folds for a table with so many rows."""
    if n_rows > _LARGE:
        return 3
    return min(5, n_rows)


def choose_groups(n_rows: int, n_columns: int, seed: int) -> list[Group]:
    """Return ridge, kernels and trees, at a cost about linear in a large table."""
    ridge = MetricKernelRidge(
        kernel="linear", width=1, metric="identity", clip=None, random_state=seed
    )
    return [
        Group("ridge", ridge, {"alpha": _decades(-7, 4, steps=2)}),
        *_kernels(n_rows, n_columns, seed),
        *_trees(n_rows, n_columns, seed),
    ]


def _decades(low: int, high: int, steps: int = 1) -> list[float]:
    """Powers of ten to two figures, with ``steps`` of them in each decade."""
    exponents = range(low * steps, high * steps + 1)
    return [float(f"{10 ** (exponent / steps):.1e}") for exponent in exponents]


def _kernels(n_rows: int, n_columns: int, seed: int) -> list[Group]:
    """The more rows there are, the fewer kernels, and the narrower their grids."""
    rough, smooth = _decades(-3, 0), _decades(-4, 0)
    if n_rows <= _SMALL:
        rough, smooth = _decades(-4, 1), _decades(-7, 1)

    def group(kernel: str, metric: str, *widths: float) -> Group:
        name = f"{kernel} kernel"
        if metric != "identity":
            name += f", {metric} metric"
        max_centers = _MEDIUM if n_rows <= _MEDIUM else _CENTERS[metric]
        model = MetricKernelRidge(
            kernel=kernel, metric=metric, max_centers=max_centers, random_state=seed
        )
        alphas = smooth if kernel == "rbf" else rough
        return Group(name, model, {"width": widths, "alpha": alphas})

    is_wide = min(n_rows, _SMALL) * n_columns > _MANHATTAN_CELLS
    if n_rows <= _SMALL:
        groups = [group("laplacian", "identity", 1, 5)]
        if not is_wide:
            groups.append(group("laplacian", "diagonal", 1, 5))
        for metric in ("identity", "diagonal", "full"):
            groups += [group("exponential", metric, 2), group("rbf", metric, 1, 3)]
        return groups

    groups = [group("exponential", "full", 2), group("rbf", "full", 1)]
    if is_wide:
        return [*groups, group("exponential", "diagonal", 2)]
    if n_rows > _MEDIUM:
        return [*groups, group("laplacian", "diagonal", 2)]
    return [
        *groups,
        group("laplacian", "identity", 2),
        group("laplacian", "diagonal", 0.7, 5),
    ]


def _trees(n_rows: int, n_columns: int, seed: int) -> list[Group]:
    groups = []
    if n_rows >= _ROWS_FOR_FOREST:
        forest = ExtraTreesRegressor(
            60,
            max_features=min(1.0, 50 / n_columns),
            random_state=seed,
        )
        if n_rows > _ROWS_IN_A_TREE:
            share = _ROWS_IN_A_TREE / n_rows
            forest.set_params(bootstrap=True, max_samples=share, min_samples_leaf=2)
        groups.append(Group("extra trees", forest, {}))
    if n_rows >= max(_ROWS_FOR_BOOSTING, n_columns):
        if n_rows <= _SMALL:
            rate, leaves, rounds = 0.1, 6, 200
        elif n_rows <= _MEDIUM:
            rate, leaves, rounds = 0.05, 16, 400
        else:
            rate, leaves, rounds = 0.05, 48, 800
        boosting = HistGradientBoostingRegressor(
            learning_rate=rate,
            max_leaf_nodes=leaves,
            min_samples_leaf=10,
            max_features=0.5,
            early_stopping=False,
            random_state=seed,
        )
        stages = [rounds // 8, rounds // 4, rounds // 2, rounds]
        groups.append(Group("boosted trees", boosting, {"max_iter": stages}))
    return groups
