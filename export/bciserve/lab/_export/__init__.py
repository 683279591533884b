"""Between torch modules and decoder files, in both directions."""

from .from_onnx import restore
from .to_onnx import export, read_weights
from .trained_module import from_torch
