"""Talks to a node with stock gRPC, built from the .proto files alone."""

import pathlib
import sys

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

protos, bundle, address, host = sys.argv[1:]
sys.path.append(protos)
link, link_services = grpc.protos_and_services("qdpj/v1/link.proto")
_, control_services = grpc.protos_and_services("qdpj/v1/control.proto")


def connect(*files):
    pems = [(pathlib.Path(bundle) / name).read_bytes() for name in files]
    options = [("grpc.ssl_target_name_override", host), ("grpc.enable_http_proxy", 0)]
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems), options)


def refusal(call):
    try:
        list(call())
    except grpc.RpcError as error:
        return error.code(), error.details()
    raise AssertionError("the call was not refused")


def check_health(channel):
    return health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=20)


channel = connect("authority.pem", "node.key", "node.pem")
assert check_health(channel).status == health_pb2.HealthCheckResponse.SERVING
assert "qdpj.v1.Link" in ProtoReflectionDescriptorDatabase(channel).get_services()

carry = link_services.LinkStub(channel).Carry
hello = link.Frame(hello=link.Hello(protocol_version=2, to="gas", **{"from": "coal"}))
code, details = refusal(lambda: carry(iter([hello]), timeout=20))
assert code == grpc.StatusCode.FAILED_PRECONDITION and "protocol version 2" in details
assert "Hello" in refusal(lambda: carry(iter([link.Frame(epoch=5)]), timeout=20))[1]
watch = control_services.ControlStub(channel).Watch
assert refusal(lambda: watch(iter([]), timeout=20))[0] == grpc.StatusCode.PERMISSION_DENIED
assert refusal(lambda: [check_health(connect("authority.pem"))])[0] == grpc.StatusCode.UNAVAILABLE
