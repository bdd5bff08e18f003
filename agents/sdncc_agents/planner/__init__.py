"""The agent `planner`: a network says what things are worth, and a search chooses."""
