"""How the process is put to a learner: observations, rewards, and how episodes start and end.

A `Formulation` holds a user's choices. Whatever it asks for beyond the plain step is an *aid*:

    observations.py  the four kinds of observation, which use features.py and sightings.py.
    rewards.py       the cost rate, the scale and the discount, and the shaping of shaping.py.
    aids.py          `Aids`, which applies all of those to a batch of units.
    unit.py          `Aids` around the plain environment.
    batch.py         `Aids` around the compiled batch.
"""
