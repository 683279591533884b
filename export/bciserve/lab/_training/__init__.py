"""From recordings to a decoder file: plan, cut trials, fit, cross-validate. Start at `training`."""

from .person import prepare
from .plan import choose_model, make_plan
from .settings import TrainingSettings
from .training import pretrain, train
