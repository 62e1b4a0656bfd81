"""The fast batch behind the vector environments. Tests hold it to the plain environment, step for step.

The kernels here do what `step` in `envs/single.py` does, but each does one part of it for all the units:

    batch.py         `Batch`, the plain Python class that owns the arrays and calls the kernels. Start here.
    state.py         what is kept of each unit between steps.
    results.py       what a step gives.
    packed_table.py  the model's action table, as flat arrays.
    hidden.py        the part of a step that needs no belief: prices, draws, rewards and the ends of episodes.
    bayes_filter.py  a whole step, with beliefs by Bayes' rule. It serves any model.
    path_table.py    a whole step, with beliefs by look-up. It is faster, but needs exact readings.
    draws.py         random draws.
    rows.py          fast copies of short rows.
    crew.py          which of a fleet's requests fit its crew.
    redundancy.py    the chance that too few of a fleet's units work.

For speed, a kernel's loop is short, is indexed by unsigned integers, and avoids branches that the processor cannot
predict. So conditions are joined by ``&`` and ``|``, and in a few marked places a flag counts as 0 or 1.
"""
