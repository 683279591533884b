"""The models that `--model` can name, and what each must provide.

To add one, write a file with a subclass of `Model` that has a `name`, and import it here.
"""

from .base import FeatureModel, Model, Options, Reference, Scaling, Task
from .layers import Recurrent
from .networks.ernn import Ernn
from .networks.network import Network, NetworkOptions
from .networks.own import OWN, OwnStream, OwnWindow
from .registry import MODELS, stored_model
from .seeding import reproducibly
from .torch_model import TorchModel
from .views import Curves, Heatmaps, View
