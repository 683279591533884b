"""Finding a model by its name."""

from typing import Any

from bciserve._common import subclasses
from bciserve.engine import Manifest
from bciserve.engine._format import STARTER

from .base import Model


def models() -> dict[str, type[Model[Any]]]:
    """Every model that the package imports, by name."""
    found = {vars(each).get("name"): each for each in subclasses(Model)}  # type: ignore[type-abstract]
    return {name: found[name] for name in sorted(filter(None, found))}


def stored_model(manifest: Manifest) -> type[Model[Any]] | None:
    """The model in a decoder file. None for a module of the user's own."""
    name = manifest.provenance.model
    if manifest.features and name in ("auto", STARTER):
        name = "flicker" if manifest.features.type == "flicker" else "tangent"
    return models().get(name)
