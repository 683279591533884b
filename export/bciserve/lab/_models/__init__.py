"""The models."""

from .registry import MODELS as MODELS, stored_model as stored_model
