"""What can only be told about a file once its model is built and has numbers."""

import numpy as np

from jaxdsge.dynamics import roots
from jaxdsge.dynare import settings
from jaxdsge.dynare.equations import Equations
from jaxdsge.dynare.reader import ModFile, Note
from jaxdsge.engine.recording import apart
from jaxdsge.model import Model
from jaxdsge.model.evaluation import parameter_namespace
from jaxdsge.model.expression import Expression, as_expression
from jaxdsge.model.namespaces import Namespace
from jaxdsge.solvers.qz import DIV


def _declared(model: Model) -> Namespace:
    with apart():
        return parameter_namespace(model, np.array([p.value for p in model.free_parameters]))


def check_balanced_growth(file: ModFile, model: Model, equations: Equations) -> None:
    """Trends may only be divided out of an equation whose two sides grow alike."""
    anywhere = np.linspace(0.6, 0.9, len(model.variables))
    x = {name: Expression(level, {}) for name, level in zip(model.variables, anywhere, strict=True)}
    e, p = dict.fromkeys(model.shocks, Expression(0.0, {})), _declared(model)
    with apart(), np.errstate(all="ignore"):
        now = equations.sides(p, x, e)
        for trend in file.names("trend_var"):
            for name, later in equations.sides(p, x, e, raised=trend).items():
                (a, b), (c, d) = (
                    [float(as_expression(side).value) for side in pair] for pair in (now[name], later)
                )
                in_step = np.isclose(a * d, b * c, rtol=1e-6, atol=0) or np.isclose(a - b, c - d, rtol=1e-6)
                if np.isfinite([a, b, c, d]).all() and not in_step:
                    file.refuse(
                        file.labels[trend].at,
                        f"The two sides of {name} do not grow alike with {trend}. Check the deflators.",
                    )


def check_qz_criterium(file: ModFile, model: Model) -> None:
    """Roots count as explosive above `DIV`. Another threshold is refused where it could tell otherwise."""
    threshold = settings.number(file, "qz_criterium")
    if threshold is None or abs(threshold - 1) <= 1.01 * (DIV - 1):
        return
    low, high = sorted((threshold, DIV))
    if file.estimated or any(low < abs(root) < high for root in roots(model, model.default_params())):
        file.refuse(
            file.settings["qz_criterium"].at,
            f"qz_criterium={threshold:g} can change which roots count as explosive, and is not supported: "
            f"the threshold is {DIV}. Remove it.",
        )
    else:
        text = f"qz_criterium is {DIV} here, which makes no difference at these parameter values"
        file.notes.append(Note(file.settings["qz_criterium"].at, text))
