def first(observation):
    return observation["action_mask"].argmax()
