"""The process that owns a test cluster's nodes, and answers requests on standard input."""

import json
import os
import socket
import sys
from unittest import mock

from ray.cluster_utils import Cluster


def answer(content):
    print("answer", json.dumps(content), flush=True)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def size(cpus):
    return {"num_cpus": cpus, "memory": 4 * 2**30, "dashboard_agent_listen_port": free_port()}


head = {
    **size(json.loads(input())["cpus"]),
    "resources": {"large": 1},
    "include_dashboard": True,
    "dashboard_host": "127.0.0.1",
    "dashboard_port": free_port(),
    "metrics_export_port": free_port(),
}
cluster, nodes = Cluster(initialize_head=True, head_node_args=head), {}
answer([cluster.address, f"http://{cluster.webui_url}", head["metrics_export_port"]])
for request in map(json.loads, sys.stdin):
    if "kill" in request:
        answer(cluster.remove_node(nodes.pop(request["kill"]), allow_graceful=False))
    else:
        with mock.patch.dict(os.environ, request["add"]):
            node = cluster.add_node(**size(1))
        nodes[node.node_id] = node
        answer(node.node_id)
