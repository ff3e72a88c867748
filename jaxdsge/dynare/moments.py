"""Dynare's matched_moments and method_of_moments, as the defaults of `match_moments`."""

import re
from typing import Any

from jaxdsge.dynare import settings
from jaxdsge.dynare.reader import ModFile
from jaxdsge.requests.file_options import MomentOptions

_WEIGHTINGS = {"optimal": "optimal", "diagonal": "diagonal", "identity_matrix": "identity"}


def moment_options(file: ModFile) -> MomentOptions | None:
    """With Dynare's defaults, which differ from ours."""
    if (method := file.settings.get("mom_method")) is None:
        return None
    if method.text.lower() not in ("gmm", "smm"):
        file.refuse(
            method.at,
            f"mom_method={method.text} is not supported. Use GMM or SMM, or jaxdsge.match_responses.",
        )
    weighting = "diagonal"
    if option := file.settings.get("weighting_matrix"):
        last = ["", *re.findall(r"[\w.]+", option.text)][-1].lower()
        if last not in _WEIGHTINGS:
            file.refuse(
                option.at, "This weighting_matrix is not supported. Pass a matrix to jaxdsge.match_moments."
            )
        weighting = _WEIGHTINGS.get(last, weighting)
    order = settings.whole_number(file, "order", least=1) or 1
    if order > 1 and method.text.lower() == "smm" and not file.is_set("pruning"):  # Dynare's GMM implies it
        file.refuse(method.at, "Above first order, SMM is supported only with the option pruning. Add it.")
    numbers: dict[str, Any] = {
        ours: default if (given := settings.whole_number(file, name)) is None else given
        for name, ours, default in (
            ("bartlett_kernel_lag", "lags", None),
            ("simulation_multiple", "multiple", 7),
            ("burnin", "burn_in", 500),
            ("seed", "key", 0),
        )
    }
    moments = tuple(file.matched_moments)
    return MomentOptions(moments, method.text.lower(), order, weighting, weighting_lags=20, **numbers)
