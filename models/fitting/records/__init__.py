"""Reading inspection records as people keep them.

`visits.read_records` turns a file into arrays with an entry for each visit, and `gaps` pairs consecutive visits for
the fit. `lives.read_lives` reads a file of lifetimes, with the modules `life_*`. The other modules
each read one kind of column, or find it.
"""
