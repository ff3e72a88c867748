from .compare import compare_models
from .density import log_density
from .identification import check_identification
from .matching.match import Match
from .matching.moments import match_moments
from .matching.responses import match_responses
from .mode import find_mode, mode_at
from .prior import determinate_share, prior_predictive, sample_prior
from .sampling import build_posterior, sample, sample_blocks
from .track_records.record import track_record

__all__ = [
    "Match",
    "build_posterior",
    "check_identification",
    "compare_models",
    "determinate_share",
    "find_mode",
    "log_density",
    "match_moments",
    "match_responses",
    "mode_at",
    "prior_predictive",
    "sample",
    "sample_blocks",
    "sample_prior",
    "track_record",
]
