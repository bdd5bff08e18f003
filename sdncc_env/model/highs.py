"""The one place where HiGHS is started. It is imported on first use, so that environments load fast."""

from typing import Any


def new_highs(**options: bool | int | float | str) -> Any:
    """A silent solver on one thread, which also keeps a later fork safe."""
    import highspy

    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        # HiGHS answers a bad option with a status, and carries on.
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name}={value!r}")
    return highs


def run(highs: Any) -> str:
    """Solve, and return the name of the model's status, such as `kOptimal`."""
    if highs.run().name == "kError" and highs.getModelStatus().name == "kNotset":
        # Other code in this process has fixed HiGHS's thread count, so take it as it is.
        highs.setOptionValue("threads", 0)
        highs.run()
    return str(highs.getModelStatus().name)
