"""Python runs this first on a test's hosts. Ray would learn its address from the route to a public server."""

import os

from ray._private import services

services.node_ip_address_from_perspective = lambda address=None: os.environ["HOST_ADDRESS"]
