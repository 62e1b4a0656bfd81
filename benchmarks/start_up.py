"""The wait in a new process, on a machine that has never compiled anything."""

from functools import partial

from timing import Row, best_seconds, duration, in_new_process

FIRST_STEPS = "import {modules}; env = gym.make({env_id!r}); env.reset(); [env.step(0) for _ in range(100)]"

MOST_TIMES_FROZEN_LAKE = 2  # The target for the first steps, as a multiple of FrozenLake's time.
HELP_TARGET = 0.5  # In seconds.
SOLVE_TARGET = 2  # In seconds.


def cold_seconds(*commands, rounds=5):
    """Return the quickest time of each command, a list of arguments for Python, with no compiled code in the cache."""
    runs = [partial(in_new_process, *command, cold=True) for command in commands]
    return best_seconds(*runs, rounds=rounds)


def first_steps_row():
    """Time importing, making an environment and taking its first steps, for ours and for FrozenLake."""
    our_script = FIRST_STEPS.format(modules="gymnasium as gym, limited_repair", env_id="LimitedRepairMaintenance-v0")
    peer_script = FIRST_STEPS.format(modules="gymnasium as gym", env_id="FrozenLake-v1")
    our_seconds, peer_seconds = cold_seconds(["-c", our_script], ["-c", peer_script])

    ratio = our_seconds / peer_seconds
    return Row(
        what="first gym.make and 100 steps",
        ours=duration(our_seconds),
        beside=f"FrozenLake-v1: {duration(peer_seconds)}",
        result=f"{ratio:.2f}x as long",
        target=f"{MOST_TIMES_FROZEN_LAKE}x",
        met=ratio <= MOST_TIMES_FROZEN_LAKE,
    )


def command_row(arguments, seconds, target):
    """Return the row of a command that should take less than ``target`` seconds."""
    return Row(
        what=f"first limited-repair {arguments}",
        ours=duration(seconds),
        target=f"{target} s",
        met=seconds < target,
    )


def rows():
    """Yield the rows of the first steps and of three first commands."""
    yield first_steps_row()

    program = ["-m", "limited_repair"]
    help_seconds, solve_seconds = cold_seconds([*program, "--help"], [*program, "solve", "paper"])
    yield command_row("--help", help_seconds, HELP_TARGET)
    yield command_row("solve paper", solve_seconds, SOLVE_TARGET)

    (compiling_seconds,) = cold_seconds([*program, "solve", "wearout-noisy"], rounds=1)
    yield Row(what="first limited-repair solve wearout-noisy, which compiles", ours=duration(compiling_seconds))
