"""Velocities to a ROS robot, as `Twist` messages through rosbridge."""

import json
from typing import Self

import grpc

from .._errors import ClientError
from ._motion import Velocity


class RosBridge:
    """Call it with each velocity. It never reconnects: someone should look at the robot first."""

    def __init__(self, url: str = "ws://127.0.0.1:9090", topic: str = "/cmd_vel") -> None:
        try:
            from websockets.exceptions import WebSocketException
            from websockets.sync.client import connect
        except ImportError:
            raise ClientError("rosbridge needs another package: pip install websockets") from None
        self._url, self._topic = url, topic
        self._failures = (OSError, ValueError, WebSocketException)
        try:
            # Velocities that queue up behind a dead link must not arrive later.
            self._socket = connect(
                url, proxy=None, open_timeout=5, ping_interval=0.5, ping_timeout=1, close_timeout=1
            ).__enter__()
        except self._failures as error:
            raise self._lost(error) from None
        self._send({"op": "advertise", "topic": topic, "type": "geometry_msgs/Twist"})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __call__(self, velocity: Velocity) -> None:
        twist = {
            "linear": {"x": float(velocity.linear), "y": 0.0, "z": 0.0},
            "angular": {"x": 0.0, "y": 0.0, "z": float(velocity.angular)},
        }
        self._send({"op": "publish", "topic": self._topic, "msg": twist})

    def close(self) -> None:
        self._socket.close()

    def _send(self, message: object) -> None:
        try:
            self._socket.send(json.dumps(message))
        except self._failures as error:
            raise self._lost(error) from None

    def _lost(self, error: Exception) -> ClientError:
        return ClientError(
            f"No rosbridge answers at {self._url} ({error}). Check the robot, and the address.",
            grpc.StatusCode.UNAVAILABLE,
        )
