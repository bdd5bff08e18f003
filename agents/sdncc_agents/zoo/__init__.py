"""Settings for RL Baselines3 Zoo, whose `--conf-file` takes a module: `sdncc_agents.zoo.ppo` or `.sac`."""
