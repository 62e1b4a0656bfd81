"""Bounds and policies for a fleet, from a grid of beliefs for each unit.

The fleet's belief is a product of its units' beliefs, and its least cost is concave in each of them. So if every new
belief of a unit is replaced by a *mixture* of that unit's grid points, the cost can only fall (Lovejoy, 1991; for the
average cost, Yu and Bertsekas, 2004). It is as if the owner were told, for free, which of the points holds. What is
left is a finite decision process, whose optimum is a lower bound.

    unit_grid.py   one unit's grid, and its moves between the points. Start here.

For a few units, that process is solved whole, on the product of the grids:

    joint.py       the outline of the method.
    sweeps.py      value iteration, and the bound that it proves.
    backup.py      the Bellman backup of all the joint states.
    lookahead.py   the value of each joint action at any beliefs, and the policy that takes the best.
    growth.py      where the grids need more points.

For many, the ties between the units are relaxed, and each group is solved alone:

    prices.py      what stands in for the ties, by a linear program.
    relaxation.py  the bound.
    priced.py      the policy.
"""
