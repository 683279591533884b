"""Programs depend on these names. Add to them; never take one away."""

import importlib

import pytest

PUBLIC = {
    "client": "AsyncClient AsyncStream AsyncWatch Client ClientError Decision LeakyIntegrator "
    "DecoderInfo RecordingInfo SessionInfo SessionState Stream Watch Accumulator FixedWindow "
    "CybathlonOutput FalseRate UserData",
    "client.wheelchair": "Limits Move RosBridge SimulatedChair Velocity Wheelchair",
    "engine": "Decision Decoder DecoderError DeviceError InputError LeakyIntegrator Manifest "
    "Session Settings Status Accumulator FixedWindow",
    "lab": "Control Evaluation Event Prediction ReadingSettings Recording "
    "SimulatedPerson Timing TorchModel TrainingSettings decode evaluate from_torch pretrain "
    "read_recording train",
    "server": "Grant Server ServerSettings Tokens serve",
    "workflows": "Bench Demo DemoTrial Latency LslStream bench bridge demo inspect replay "
    "simulate stream streams Calibration Cue calibrate playground starter",
}


@pytest.mark.parametrize("package", PUBLIC)
def test_public_names(package):
    module = importlib.import_module(f"bciserve.{package}")
    assert sorted(module.__all__) == sorted(PUBLIC[package].split())
    assert all(callable(getattr(module, name)) for name in module.__all__)
