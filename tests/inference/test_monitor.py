from jaxdsge.inference.posterior import monitor
from jaxdsge.inference.settings import Health


def test_a_thinned_record_must_converge_with_room_to_spare():
    barely, clearly = Health(1.0098, "a", 490.0, "a"), Health(1.008, "a", 490.0, "a")
    assert monitor.is_converged(barely, 400)
    assert not monitor.is_converged(barely, 400, is_thinned=True)
    assert monitor.is_converged(clearly, 400, is_thinned=True)
