from ._control import Control as Control
from ._decoding import decode as decode
from ._evaluation import evaluate as evaluate
from ._models.torch_model import TorchModel as TorchModel
from ._reading import ReadingSettings as ReadingSettings, read_recording as read_recording
from ._recording import Event as Event, Recording as Recording
from ._results import Evaluation as Evaluation, Prediction as Prediction, Timing as Timing
from ._settings import TrainingSettings as TrainingSettings
from ._simulator import SimulatedPerson as SimulatedPerson
from ._training import pretrain as pretrain, train as train
from ._wrapping import from_torch as from_torch
