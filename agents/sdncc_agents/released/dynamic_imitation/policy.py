"""Zips of sdncc 0.3 name this path."""

from sdncc_agents.dynamic.policy import DynamicPolicy as DynamicPolicy
