"""Registers the Topology Zoo networks of 15 to 51 nodes that the shipped agents never trained on."""

from sdncc_agents.placement.curriculum import is_held_out, zoo_names
from sdncc_env import Scenario, ZipfSampler, register_scenario
from sdncc_env.scenarios.networks import network_on, setting_on, topohub_map

for name in filter(is_held_out, zoo_names()):
    places = topohub_map(f"topozoo/{name}")
    if 15 <= (nodes := len(places.names)) <= 51 and not name.startswith("Geant"):
        setting = setting_on(network_on(places, 0), round(0.75 * nodes), round(0.25 * nodes))
        register_scenario(Scenario(name, setting, ZipfSampler()))
