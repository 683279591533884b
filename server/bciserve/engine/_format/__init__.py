"""The decoder file: one ONNX graph, with a manifest in its metadata."""

from .decoder_file import (
    SCORE_OUTPUT,
    SIGNAL_INPUT,
    UNUSED_WEIGHT,
    read_manifest,
    version_of,
    with_manifest,
)
from .manifest import (
    LONGEST_WINDOW,
    STARTER,
    ArtifactLimits,
    FalseRate,
    HeldOutScore,
    Kind,
    Manifest,
    NotEeg,
    Provenance,
    Quality,
    StateTensor,
    Temperature,
)
