"""The models that `--model` can name, and what each must provide.

To add one, write a file with a subclass of `Model` that has a `name`, and import it here.
"""

from .auto import Auto
from .base import FeatureModel, Model, Options, Reference, Scaling, Task
from .classical.cca import Cca
from .classical.csp import Csp, FilterBankCsp
from .classical.erp_linear import ErpSmlr, ErpSvm
from .classical.flicker import Flicker
from .classical.psd import PsdLda, PsdMlp, PsdQda
from .classical.riemann import Riemann
from .classical.tangent import Tangent
from .erp import Erp
from .layers import Recurrent
from .networks.cnn_fc import CnnFc
from .networks.eegnet import Crnn, EegNet
from .networks.ernn import Ernn
from .networks.erp_networks import ErpCnn, ErpLstm, ErpLstmCnn, ErpMlp
from .networks.label_aggregation import CnnLa, Tdnn
from .networks.network import Network, NetworkOptions
from .networks.own import OWN, OwnStream, OwnWindow
from .networks.walker import WalkerCnn
from .pipelines.conversion import ConvertedPipeline, as_trials, probabilities_of
from .pipelines.fitted_on import fitted_epoch, fitted_scale
from .pipelines.refitting import Sklearn
from .pipelines.steps import converters_of
from .registry import models, stored_model
from .seeding import reproducibly
from .torch_model import TorchModel
from .views import Curves, Heatmaps, View
