"""Programs depend on these names. Add to them; never take one away."""

import contextlib
import importlib
import inspect
import typing

import pytest

from bciserve import lab
from bciserve.engine import Status

PUBLIC = {
    "client": "AsyncClient AsyncStream AsyncWatch Client ClientError Decision LeakyIntegrator "
    "DecoderInfo RecordingInfo SessionInfo SessionState Stream Watch Accumulator FixedWindow "
    "CybathlonOutput FalseRate UserData Axis Signal",
    "client.wheelchair": "Limits Move RosBridge SimulatedChair Velocity Wheelchair",
    "engine": "Decision Decoder DecoderError DeviceError InputError LeakyIntegrator Manifest "
    "Session Settings Status Accumulator FixedWindow",
    "lab": "Control Evaluation Event Prediction ReadingSettings Recording "
    "SimulatedPerson Timing TorchModel TrainingSettings decode evaluate from_torch pretrain "
    "read_recording train Choosing from_sklearn",
    "server": "Grant Server ServerSettings Tokens serve",
    "workflows": "Contact contact play "
    "Bench Demo DemoTrial Latency LslStream bench bridge demo inspect replay "
    "simulate stream streams Calibration Cue calibrate playground starter publish_axis convert",
}


@pytest.mark.parametrize("package", PUBLIC)
def test_public_names(package):
    module = importlib.import_module(f"bciserve.{package}")
    assert sorted(module.__all__) == sorted(PUBLIC[package].split())
    assert all(callable(getattr(module, name)) for name in module.__all__)


def documented(package):
    """Each public function, class and method, by name."""
    module = importlib.import_module(f"bciserve.{package}")
    for name in module.__all__:
        yield name, (value := getattr(module, name))
        for cls in value.__mro__ if inspect.isclass(value) else ():
            if cls.__module__.startswith("bciserve."):
                for member in (x for x in vars(cls) if not x.startswith(("_", "model_"))):
                    if inspect.isroutine(each := getattr(value, member)) or type(each) is property:
                        yield f"{name}.{member}", each


def parameters(value):
    if typing.is_typeddict(value):
        return list(value.__annotations__)
    with contextlib.suppress(TypeError, ValueError):  # a property, or an exception
        return [] if value is Status else list(inspect.signature(value).parameters)
    return []


@pytest.mark.parametrize("package", PUBLIC)
def test_each_public_name_documents_its_parameters(package):
    # Only the client makes these.
    internal = {"self", "connection", "source", "reconnect", "blocking", "stream"}
    lacking = []
    for name, value in documented(package):
        text = value.__doc__ or ""
        skipped = internal if name.endswith(("Stream", "Watch")) else {"self"}
        missing = [x for x in parameters(value) if x not in skipped and f"{x}:" not in text]
        lacking += [(name, missing)] * bool(missing or not text)
    assert lacking == []


def test_a_tooltip_shows_the_keywords_of_train_and_read_recording():
    pairs = (lab.train, lab.TrainingSettings), (lab.read_recording, lab.ReadingSettings)
    for function, keywords in pairs:
        assert keywords.__doc__.partition("Attributes:")[2].rstrip() in function.__doc__
