"""The models that `--model` can name. To add one, write its file and add its line here."""

from typing import Any

from .base import Model
from .ernn import Ernn
from .riemann import Riemann

MODELS: dict[str, type[Model[Any]]] = {
    "ernn": Ernn,
    "riemann": Riemann,
}
