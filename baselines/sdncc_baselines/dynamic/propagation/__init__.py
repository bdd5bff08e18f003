"""Hand-written belief propagation, from a forecast of demand to a placement that hedges against overflow.

The controller `belief-propagation` and the agent `dynamic` both decide with these layers. Their figures
are float32, in units of demand × route cost.
"""
