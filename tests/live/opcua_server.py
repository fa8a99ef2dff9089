"""asyncua's server with the nodes of a heater, in a process that a test can kill or pause.

    python opcua_server.py PORT [FOLDER]

With a FOLDER of certificates, it takes only an encrypted session of the user "operator". Its standard input
takes "COMMAND A B", as that of modbus_server.c does.
"""

import asyncio
import logging
import os
import sys
import time

from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole

NODES = {"heater": "Float", "T": "Double", "count": "Int16", "beat": "Boolean", "text": "String"}


class Login:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        return User(UserRole.User) if (username, password) == ("operator", os.environ["PASSWORD"]) else None


def tell_of_writes(event, _):
    for item, status in zip(event.request_params.NodesToWrite, event.response_params, strict=True):
        if event.is_external and status.is_good():
            assert item.Value.SourceTimestamp is None  # a Siemens PLC would refuse it
            print("write", item.NodeId.Identifier, float(item.Value.Value.Value), time.time(), flush=True)


async def main(port, folder=None):
    server = Server(user_manager=Login() if folder else None)
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    policies = ua.SecurityPolicyType
    server.set_security_policy([policies.Basic256Sha256_SignAndEncrypt if folder else policies.NoSecurity])
    if folder:
        await server.load_certificate(f"{folder}/server.pem")
        await server.load_private_key(f"{folder}/server-key.pem")
    space, nodes = await server.register_namespace("heater"), {}
    for name, kind in NODES.items():
        value = ua.Variant({"String": "a", "Boolean": False}.get(kind, 0), ua.VariantType[kind])
        nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(name, space), name, value)
        await nodes[name].set_writable()
    server.subscribe_server_callback(CallbackType.PostWrite, tell_of_writes)
    async with server:
        while line := await asyncio.to_thread(sys.stdin.readline):
            command, a, b = line.split()
            if command == "T":
                data = ua.DataValue(ua.Variant(float(a)), ua.StatusCode(getattr(ua.StatusCodes, b)))
                await server.write_attribute_value(nodes["T"].nodeid, data)
            elif command == "refuse":
                await nodes["heater"].set_writable(a == "0")
            print("ok", await nodes["heater"].read_value(), flush=True)


if __name__ == "__main__":
    logging.disable()
    asyncio.run(main(*sys.argv[1:]))
