"""The gRPC port, and its two services."""

from .admin_service import AdminService
from .decoding_service import DecodingService
from .listener import grpc_options, start_grpc
