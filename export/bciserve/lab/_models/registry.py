"""The models that `--model` can name. To add one, write its file and add its line here."""

from typing import Any

from bciserve.engine import Manifest
from bciserve.engine._manifest import STARTER

from .auto import Auto
from .base import Model
from .cca import Cca
from .cnn_fc import CnnFc
from .csp import Csp, FilterBankCsp
from .eegnet import Crnn, EegNet
from .ernn import Ernn
from .erp_linear import ErpSmlr, ErpSvm
from .erp_networks import ErpCnn, ErpLstm, ErpLstmCnn, ErpMlp
from .flicker import Flicker
from .label_aggregation import CnnLa, Tdnn
from .psd import PsdLda, PsdMlp, PsdQda
from .riemann import Riemann
from .tangent import Tangent
from .walker import WalkerCnn

MODELS: dict[str, type[Model[Any]]] = {
    "auto": Auto,
    "flicker": Flicker,
    "tangent": Tangent,
    "riemann": Riemann,
    "csp": Csp,
    "fbcsp": FilterBankCsp,
    "cca": Cca,
    "psd-lda": PsdLda,
    "psd-qda": PsdQda,
    "psd-mlp": PsdMlp,
    "ernn": Ernn,
    "tdnn": Tdnn,
    "cnn-la": CnnLa,
    "cnn-fc": CnnFc,
    "walker-cnn": WalkerCnn,
    "eegnet": EegNet,
    "crnn": Crnn,
    "erp-svm": ErpSvm,
    "erp-smlr": ErpSmlr,
    "erp-mlp": ErpMlp,
    "erp-cnn": ErpCnn,
    "erp-lstm": ErpLstm,
    "erp-lstm-cnn": ErpLstmCnn,
}


def stored_model(manifest: Manifest) -> type[Model[Any]] | None:
    """The model in a decoder file. None for a module of the user's own."""
    if manifest.features and manifest.provenance.model in ("auto", STARTER):
        return Flicker if manifest.features.type == "flicker" else Tangent
    return MODELS.get(manifest.provenance.model)
