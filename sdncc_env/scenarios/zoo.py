"""`topology-zoo`: `congested` on other operators' networks. The lists are pinned: a change needs a new ID.

They hold topohub's Topology Zoo maps of 8 to 20 nodes, less those that repeat an operator's earlier map.
The operators that the agent `online` trains on are for training, and NSFNET is for test. The others are
dealt in alphabetical order: four to training, one to validation, one to test, and so on.
"""

from dataclasses import replace

import numpy as np

from sdncc_env.errors import InputError
from sdncc_env.scenarios.networks import network_on, topohub_map
from sdncc_env.scenarios.scenario import Scenario

ZOO = "topology-zoo"
ZOO_DESCRIPTION = "66 networks with link limits, split by operator"
ZOO_TEST_SIZE = 30
ZOO_NETWORKS = {
    "train": """
        Aarnet Abilene Aconet Airtel Ans BsonetEurope BtAsiaPac Cesnet1993 Cesnet1999 Cesnet2001 Claranet
        Compuserve Ernet Gambia Garr199901 Garr199904 Garr200109 Gblnet Grena Gridnet GtsRomania
        HiberniaCanada HiberniaNireland HiberniaUk HiberniaUs Highwinds Iinet Ilan Internetmci Internode
        Janetlense Jgn2Plus KentmanJul2005 Kreonet Marnet Myren Navigata Nordu1997 Oxford Peer1 Quest Rhnet
        Sago Savvis Spiralight Uran WideJpn
    """,
    "validation": """
        Arpanet19706 Arpanet19719 Eenet Globalcenter HostwayInternational Istar Nextgen Rediris Sprint
    """,
    "test": "Belnet2003 Belnet2010 EliBackbone Goodnet Ibm Itnet Noel Nsfnet Restena UniC",
}


def on_topology(scenario: Scenario, topology: str) -> Scenario:
    """Each link gets the scenario's slowest speed, and the origin attaches to the node with most links."""
    try:
        places = topohub_map(topology)
    except KeyError:
        raise InputError(f"topology: topohub has no network {topology!r}") from None
    setting = scenario.setting
    setting.require_plain("a source with a topology")
    gateway = int(np.bincount([end for span in places.spans for end in span[:2]]).argmax())
    network = network_on(places, gateway, capacity_bps=setting.network.arc_capacity_bps.min())
    return replace(scenario, name=topology, setting=replace(setting, network=network))
