from pathlib import Path

import pytest

from bciserve.engine import InputError
from bciserve.server._service.config import load_config


@pytest.fixture
def load(tmp_path):
    def with_file(text="", environment=(), **given):
        (file := tmp_path / "settings.toml").write_text(text)
        return load_config(file, dict(environment), given)

    return with_file


def test_flags_override_the_environment_and_that_the_file(load, tmp_path):
    config = load(
        'store = "kept"\ngrpc = "a:1"\nhttp = "a:2"\n'
        "[limits]\nsessions = 1\nidle = 1\nchannels = 1",
        {
            "BCISERVE_GRPC": "b:1",
            "BCISERVE_HTTP": "b:2",
            "BCISERVE_LIMITS_IDLE": "2",
            "BCISERVE_LIMITS_CHANNELS": "2",
            "BCISERVE_ALLOW_ORIGINS": "http://A.example/, http://b.example",
            "BCISERVE_TOKEN": "a client's",
        },
        http="c:2",
        device=None,
        limits={"channels": "3"},
    )
    assert (config.store, config.grpc, config.http) == (tmp_path / "kept", "b:1", "c:2")
    assert (config.limits.sessions, config.limits.idle, config.limits.channels) == (1, 2, 3)
    assert config.allow_origins == ("http://a.example", "http://b.example")
    assert load().store == Path.home() / ".bciserve" / "store"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"text": "devise = 'cpu'"}, "no key 'devise'. Did you mean 'device'"),
        ({"text": "[limits]\nsesions = 1"}, "no key 'limits.sesions'. Did you mean 'sessions'"),
        ({"text": "[[attach]]\nuser = 'a'\nstreem = 'b'"}, "Did you mean 'stream'"),
        ({"text": "[[attach]]\nuser = 'a'"}, "attach.0: give either a stream or a board"),
        ({"text": "[[attach]]\nuser = '../a'\nstream = 's'"}, "not allowed"),
        ({"text": "store = "}, "line 1|end of document"),
        ({"text": "store = ''"}, "'store' is empty"),
        ({"text": "limits = 3"}, "limits"),
        ({"text": "format_version = 2"}, "Upgrade"),
        ({"text": "allow_origins = ['game.example']"}, "has a scheme"),
        ({"environment": {"BCISERVE_TLS_CRT": "x"}}, "Did you mean BCISERVE_TLS_CERT"),
        ({"environment": {"BCISERVE_LIMITS_IDLE": "soon"}}, "in the environment. limits.idle"),
        ({"limits": {"sessions": "0"}}, "limits.sessions"),
    ],
)
def test_a_mistake_is_named(load, settings, cause):
    with pytest.raises(InputError, match=cause):
        load(**settings)
