"""The shipped agent `dynamic` with its trained forecaster, and its layers' first coefficients."""

from sdncc_agents import load_agent

agent = load_agent("dynamic")
agent.network.weights.data.zero_()
