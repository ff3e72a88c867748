"""Joined processes pool their chains, so they must all have been given the same job."""

from collections.abc import Mapping

import numpy as np

from jaxdsge.errors import JaxdsgeError
from jaxdsge.inference.parallel.devices import from_every_process, process_count
from jaxdsge.lazy_jax import jax
from jaxdsge.model import Estimable
from jaxdsge.store import fingerprint
from jaxdsge.store.paths import digest


def require_same_job(
    model: Estimable, data: object, settings: Mapping[str, object], density: fingerprint.Density
) -> None:
    """Refuse, in every process, if the model, data or settings of any differ from those of process 0."""
    if process_count() == 1:
        return
    leaves, structure = jax.tree.flatten(data)
    cells = b"".join(np.asarray(leaf).tobytes() for leaf in leaves)
    settings = {**settings, "the digest of the data": digest(str(structure).encode() + cells, 16)}
    points = fingerprint.probe_points(model, None)
    own = settings, fingerprint.declarations(model), np.array([density(point) for point in points])
    main_settings, main_declarations, main_values = from_every_process(own)[0]
    found = fingerprint.setting_differences(main_settings, settings)
    found += fingerprint.declaration_differences(main_declarations, own[1])
    found = found or fingerprint.equation_differences(points, main_values, density)
    for process, differences in enumerate(from_every_process(found)):
        if differences:
            raise JaxdsgeError(
                f"Process {process} was given another job than process 0: from that one to this, "
                f"{fingerprint.listed(differences)}. Start all with the same command and files, or let each "
                "run alone with --processes 1."
            )
