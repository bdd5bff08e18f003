"""Store optimal episodes with Minari, load them, and replay one. Needs `pip install ".[minari]"`."""

import minari

from sdncc_baselines.demonstrations import export_minari

DATASET = "sdncc/placement-small/optimal-v0"

if DATASET not in minari.list_local_datasets():
    export_minari(DATASET, "sdncc/Placement-Small-v0", "optimal", episodes=10)

dataset = minari.load_dataset(DATASET)
print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps")

episode = dataset[3]
env = dataset.recover_environment()
env.reset(seed=3)
replayed = sum(env.step(action)[1] for action in episode.actions)
print(f"stored return {episode.rewards.sum():.0f}, replayed {replayed:.0f}")
