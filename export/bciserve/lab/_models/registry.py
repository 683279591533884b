"""The models that `--model` can name. To add one, write its file and add its line here."""

from typing import Any

from bciserve.engine import Manifest
from bciserve.engine._format import STARTER

from .auto import Auto
from .base import Model
from .classical.cca import Cca
from .classical.csp import Csp, FilterBankCsp
from .classical.erp_linear import ErpSmlr, ErpSvm
from .classical.flicker import Flicker
from .classical.psd import PsdLda, PsdMlp, PsdQda
from .classical.riemann import Riemann
from .classical.tangent import Tangent
from .networks.cnn_fc import CnnFc
from .networks.eegnet import Crnn, EegNet
from .networks.ernn import Ernn
from .networks.erp_networks import ErpCnn, ErpLstm, ErpLstmCnn, ErpMlp
from .networks.label_aggregation import CnnLa, Tdnn
from .networks.walker import WalkerCnn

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
