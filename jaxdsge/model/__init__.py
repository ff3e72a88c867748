"""What a model is: parameters, priors, transforms, equations, observables and regimes."""

from jaxdsge.model.canonical import Canonical
from jaxdsge.model.dataset import Data, DataLike, as_data
from jaxdsge.model.estimable import Estimable
from jaxdsge.model.evaluation import steady
from jaxdsge.model.expression import ahead, apply, average_ahead, exp, log, sqrt
from jaxdsge.model.model import Model
from jaxdsge.model.observables import Observable, PolicyRate, Reporting
from jaxdsge.model.parameters import DerivedValue, Parameter, Params
from jaxdsge.model.policies import Policy
from jaxdsge.model.roots import find_root

__all__ = [
    "Canonical",
    "Data",
    "DataLike",
    "DerivedValue",
    "Estimable",
    "Model",
    "Observable",
    "Parameter",
    "Params",
    "Policy",
    "PolicyRate",
    "Reporting",
    "ahead",
    "apply",
    "as_data",
    "average_ahead",
    "exp",
    "find_root",
    "log",
    "sqrt",
    "steady",
]
