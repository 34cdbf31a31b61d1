"""The summands of an objective."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dikin import _labels, _native, _rules
from dikin._arrays import Array, brief
from dikin._matrices import Layout, is_matrix, is_stack
from dikin._parts import On

Function = Callable[[Array], tuple[float, ArrayLike]]


class Term:
    """One summand of the objective: Term(function, matrix, target=y, weight=w) is Σⱼ wⱼ·φ((Bx)ⱼ; yⱼ).

    | function       | φ(t; y)                             | other keywords          |
    | square         | ½(t - y)²                           |                         |
    | absolute       | |t - y|                             |                         |
    | huber          | ½(t - y)² near y, and then linear   | delta                   |
    | quantile       | the pinball loss of t - y           | level                   |
    | power          | |t - y|ᵖ                            | exponent                |
    | scad, mcp      | concave penalties of t - y          | zeta, a; lambda_, gamma |
    | logistic       | ln(1 + exp(-y·t))                   |                         |
    | hinge          | max(0, 1 - y·t)                     |                         |
    | exp            | exp t                               |                         |
    | neg-log        | -ln t                               |                         |
    | entropy        | t ln t                              |                         |
    | kl             | t ln(t/y) - t + y                   |                         |
    | poisson        | t - y ln t                          | link="log"              |
    | log-poisson    | exp t - y·t                         | exposure                |

    These are of all their arguments together: `multinomial`, `norm` (groups), `max` (factors), `neg-log-det` and
    `spectral-power` (order, offset, exponent), and `linear`, `quadratic` and `custom`, which have their own methods.

    `on` picks the variables that it acts on, in its own order: a position, a slice, a mask, the name of a variable or
    of a block, or a list of those. `intercept` adds a last variable, with a column of ones. `columns`, `skip_columns`
    and `target_column` pick from a data frame. A dense matrix is not copied, so it must not change while the term is
    in use. If the variable is a matrix X, the arrays may have its shape, and `matrix` may be a stack of matrices A,
    each of which gives the argument tr(AᵀX).

    >>> Term("square", [[1, 0], [1, 1], [1, 2]], target=[1, 2, 2])
    Term('square', <3 × 2>, target=[1, 2, 2])
    """

    def __init__(
        self,
        function: str,
        matrix: Any = None,
        *,
        target: ArrayLike | None = None,
        weight: ArrayLike | None = None,
        on: On | None = None,
        intercept: bool = False,
        columns: Sequence[Hashable] | None = None,
        skip_columns: Sequence[Hashable] = (),
        target_column: Hashable | None = None,
        **parameters: Any,
    ) -> None:
        if columns is not None or len(skip_columns) or target_column is not None:
            if not _labels.is_frame(matrix):
                raise TypeError("only a data frame has named columns")
            if target_column is not None:
                if target is not None:
                    raise TypeError("`target_column` stands in place of `target`")
                target, skip_columns = matrix[target_column], [*skip_columns, target_column]
            matrix = matrix.drop(columns=list(skip_columns)) if columns is None else matrix[list(columns)]
        if "lambda" in parameters:
            parameters["lambda_"] = parameters.pop("lambda")
        if function == "neg-log-det" and is_stack(matrix):
            order = parameters.setdefault("order", np.shape(matrix[0])[0])
            matrix = Layout((order, order), is_symmetric=True).rows(matrix).T
        given = {"target": target, "weight": weight, **parameters}
        self._build(function, _with_ones(matrix) if intercept else matrix, given, on)

    def _build(self, function: str, matrix: Any, given: dict[str, Any], on: On | None = None) -> None:
        self._on = on
        self._recipe = function, matrix, {key: value for key, value in given.items() if value is not None}
        if not self._has_matrices():
            self._make()

    def _has_matrices(self) -> bool:
        """Whether its arrays have the shape of a matrix variable, which only the domain can pack."""
        _, matrix, keywords = self._recipe
        arrays = (keywords.get(key) for key in ("coefficients", "target", "weight", "exposure", "groups"))
        return any(map(is_matrix, arrays)) if matrix is None else is_stack(matrix)

    def _layout(self) -> Layout | None:
        """That of a spectral function's matrix, if it may be all of the variables."""
        _, matrix, keywords = self._recipe
        is_whole = "order" in keywords and matrix is None and not keywords.get("offset") and self._on is None
        return Layout((keywords["order"],) * 2, is_symmetric=True) if is_whole else None

    def _packed(self, layout: Layout | None) -> "Term":
        if not self._has_matrices():
            return self
        (function, matrix, keywords), term = self._recipe, Term.__new__(Term)
        term._recipe = function, *(layout.term(function, matrix, keywords) if layout else (matrix, keywords))
        term._on = self._on
        term._make()
        return term

    def _make(self) -> None:
        function, matrix, keywords = self._recipe[0], self._recipe[1], dict(self._recipe[2])
        # Beside groups, the weights are the groups' own.
        for key in keywords.keys() & {"target", "exposure", "groups" if "groups" in keywords else "weight"}:
            keywords[key] = _labels.by_rows(keywords[key], _labels.of_rows(matrix))
        if function in ("logistic", "hinge", "multinomial") and "target" in keywords:
            keywords["target"] = _labels.classes(keywords["target"], are_many=function == "multinomial")
        if "groups" in keywords:
            if "weight" in keywords and _labels.of_rows(keywords["weight"]) is not None:
                keywords["weight"] = _labels.by_rows(keywords["weight"], np.unique(keywords["groups"]).tolist())
            keywords["groups"] = _labels.classes(keywords["groups"], are_many=True)
        if function == "linear":
            if matrix is not None or "coefficients" not in keywords:
                raise ValueError("use Term.linear(coefficients)")
            weight = keywords.pop("weight", None)
            keywords["coefficients"] = (
                keywords["coefficients"] if weight is None else weight * np.asarray(keywords["coefficients"])
            )
            self._own = _native.Term.linear(**keywords)
        elif function == "quadratic":
            rows, names = _labels.of_rows(matrix), _labels.of_variables(matrix)
            is_named_alike = rows is not None and names is not None and set(rows) == set(names)
            self._own = _native.Term.quadratic(_labels.by_rows(matrix, names) if is_named_alike else matrix, **keywords)
        elif function == "custom":
            self._own = _native.Term.custom(keywords.pop("own"), **keywords)
        else:
            self._own = _native.Term(function, matrix, **keywords)

    def __getstate__(self) -> Any:
        return *self._recipe, self._on

    def __setstate__(self, recipe: Any) -> None:
        self._build(*recipe)

    def __repr__(self) -> str:
        function, matrix, keywords = self._recipe
        keywords = keywords if self._on is None else keywords | {"on": self._on}
        parts = [repr(function), *[brief(matrix)] * (matrix is not None)]
        return f"Term({', '.join(parts + [f'{key}={brief(value)}' for key, value in keywords.items()])})"

    def _labels(self) -> list[Hashable] | None:
        function, matrix, keywords = self._recipe
        if function == "multinomial":
            kinds = np.unique(keywords.get("target", ())).tolist()
            return [(feature, kind) for feature in _labels.of_variables(matrix) or () for kind in kinds] or None
        return _labels.first(map(_labels.of_variables, self._of_variables().values() if matrix is None else [matrix]))

    def _row_labels(self, variables: list[Hashable] | None) -> list[Hashable] | None:
        """Those of its summands, given those of its variables."""
        function, matrix, keywords = self._recipe
        if matrix is None or function == "quadratic":
            return variables
        return _labels.first(map(_labels.of_rows, [matrix, keywords.get("target")]))

    def _count(self) -> int | None:
        """The number of variables, if it shows that."""
        function, matrix, _ = self._recipe
        shapes = [_labels.shape(own) for own in (self._of_variables().values() if matrix is None else [matrix])]
        return next((shape[-1] for shape in shapes if shape and function != "multinomial"), None)

    def _of_variables(self) -> dict[str, Any]:
        """The keywords that have an entry for each variable, where there is no matrix."""
        keywords = self._recipe[2]
        return {key: value for key, value in keywords.items() if key != "weight" or "groups" not in keywords}

    def _in_order(self, labels: list[Hashable] | None) -> "Term":
        """With its arrays in the order of these variables."""
        function, matrix, keywords = self._recipe
        moved = matrix if function == "multinomial" else _labels.by_variables(matrix, labels)
        if matrix is None:
            keywords = keywords | {key: _labels.by_variables(own, labels) for key, own in self._of_variables().items()}
        elif function == "quadratic" and moved is not matrix:
            moved = moved.iloc[[list(matrix.columns).index(label) for label in moved.columns]]
        if moved is matrix and all(value is self._recipe[2][key] for key, value in keywords.items()):
            return self
        term = Term.__new__(Term)
        term._build(function, moved, keywords, self._on)
        return term

    @staticmethod
    def linear(coefficients: ArrayLike, *, on: On | None = None) -> "Term":
        """cᵀx."""
        return Term("linear", coefficients=coefficients, on=on)

    @staticmethod
    def quadratic(matrix: Any, *, weight: float = 1.0, convex: bool = False, on: On | None = None) -> "Term":
        """weight·½xᵀQx, for a symmetric Q with both triangles. `convex` vouches that Q is positive semidefinite."""
        return Term("quadratic", matrix, weight=weight, convex=convex or None, on=on)

    @staticmethod
    def custom(
        function: Function,
        *,
        hessian_product: Callable[[Array, Array], ArrayLike] | None = None,
        convex: bool = False,
        on: On | None = None,
    ) -> "Term":
        """A function of x that returns its value and its gradient.

        `hessian_product(x, v)` spares differences of gradients. Only if it is `convex` can a result be optimal and
        not just stationary.
        """
        return Term("custom", own=function, hessian_product=hessian_product, convex=convex, on=on)


def _with_ones(matrix: Any) -> Any:
    if matrix is None:
        raise TypeError("an intercept needs a matrix")
    if rule := _rules.with_ones(matrix):
        return rule
    if _labels.is_frame(matrix) and _labels.of_variables(matrix) is not None:
        if "intercept" in matrix.columns:
            raise ValueError("the frame already has a column `intercept`")
        return matrix.assign(intercept=1.0)
    if hasattr(matrix, "tocsr"):
        from scipy import sparse

        return sparse.hstack([matrix, np.ones((matrix.shape[0], 1))], format="csr")
    if _labels.is_frame(matrix):
        return matrix.reindex(columns=range(matrix.shape[1] + 1), fill_value=1.0)
    return np.column_stack([matrix, np.ones(len(matrix), np.asarray(matrix).dtype)])
