"""The types of the functions that a user gives to a `Model`."""

from collections.abc import Callable, Mapping

from jaxdsge.arrays import ArrayLike
from jaxdsge.model.expression import Condition, Expression
from jaxdsge.model.namespaces import Namespace

# A number, the name of a parameter or derived value, or a function of `p`.
Quantity = float | str | Callable[[Namespace], ArrayLike]
Equations = Callable[[Namespace, Namespace, Namespace], Mapping[str, Expression | ArrayLike]]
Test = Callable[[Namespace, Namespace, Namespace], Condition]
Levels = Callable[[Namespace], Mapping[str, ArrayLike]]
Derived = Callable[[Namespace], Mapping[str, ArrayLike] | None]
