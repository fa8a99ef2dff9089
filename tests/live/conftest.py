import pytest

from tests.live import servers


@pytest.fixture(scope="session")
def modbus_program(tmp_path_factory):
    return servers.built_modbus_server(tmp_path_factory.mktemp("modbus"))


@pytest.fixture
def modbus(modbus_program):
    with servers.ModbusServer(modbus_program) as server:
        yield server


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return servers.write_certificates(tmp_path_factory.mktemp("certificates"))
