from collections.abc import Mapping
from typing import Annotated, Any

from typer import Argument

from sdncc_cli.console import print_json, print_table, say
from sdncc_cli.options import AsJson

_WIDTH = 80


def _described(things: Mapping[str, Any]) -> dict[str, str]:
    return {name: getattr(thing, "description", "") for name, thing in things.items()}


def _sections() -> dict[str, dict[str, str]]:
    import gymnasium as gym

    from sdncc_agents.catalogue import read_description, recipe_summary, shipped_agents, shipped_recipes
    from sdncc_baselines import SOLVERS
    from sdncc_env import env_ids
    from sdncc_env.envs.shells import SingleEnv
    from sdncc_env.registration import TASKS, task_of
    from sdncc_env.scenarios.builtin import BUILTIN
    from sdncc_env.scenarios.lookup import REGISTERED
    from sdncc_env.scenarios.zoo import ZOO, ZOO_DESCRIPTION

    def setting(env_id: str) -> str:
        task, scenario = task_of(env_id), gym.spec(env_id).kwargs.get("scenario")
        if scenario is None and not (task.scenarios or issubclass(task.env, SingleEnv)):
            return f"task {task.name}"
        return f"scenario {getattr(scenario, 'name', scenario or 'of your choice')}"

    return {
        "environments": {name: setting(name) for name in env_ids()},
        "scenarios": _described(BUILTIN) | {ZOO: ZOO_DESCRIPTION} | _described(REGISTERED),
        "solvers": _described(SOLVERS),
        **{
            f"{name.lower()} baselines": _described(task.baselines)
            for name, task in TASKS.items()
            if task.baselines and task.baselines is not SOLVERS
        },
        "agents": {name: f"trained through {read_description(name).env_id}" for name in shipped_agents()},
        "recipes": {name: recipe_summary(name) for name in shipped_recipes()},
    }


def list_command(
    kind: Annotated[str | None, Argument(help="Describe each thing of one kind, such as scenarios.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show the environment IDs, scenarios, solvers, controllers, agents and recipes.

    Example: sdncc list scenarios
    """
    from sdncc_baselines.tables import as_text
    from sdncc_env.errors import require_choice
    from sdncc_env.registration import TASKS

    sections = _sections()
    if as_json and kind is None:
        print_json(sections)
        return
    # The two tasks for days share their controllers.
    titles = dict.fromkeys(("dynamic baselines", "online baselines"), "controllers")
    sections = {titles.get(title, title): entries for title, entries in sections.items()}
    if kind is None:
        names = {title: ", ".join(entries) for title, entries in sections.items()}
        names["environments"] = "sdncc/TASK-SCENARIO-v0, such as sdncc/Online-Small-v0"
        say(as_text([("tasks", ", ".join(TASKS)), *names.items()], 2, _WIDTH))
        say("\nTo see what each one is, name its kind, as in: sdncc list scenarios")
        return
    require_choice("kind", kind, sections)
    if as_json:
        print_json(sections[kind])
    else:
        print_table([kind.upper(), ""], sections[kind].items(), 2)
