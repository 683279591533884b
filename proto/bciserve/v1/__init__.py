"""The gRPC protocol of bciserve: the .proto files and the stubs generated from them."""
