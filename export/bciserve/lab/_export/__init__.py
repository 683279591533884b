"""From torch modules and scikit-learn pipelines to decoder files, and back to torch."""

from .fitted_pipeline import from_sklearn
from .from_onnx import restore
from .to_onnx import export, read_weights
from .trained_module import from_torch
