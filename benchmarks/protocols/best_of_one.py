"""On `large`, stepping with `predict` would take minutes. This adds several copies for each look."""

from sdncc_agents import load_agent

agent = load_agent("placement").best_of(1)
