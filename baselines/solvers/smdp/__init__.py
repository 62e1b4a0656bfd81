"""Models with exact readings, solved as a semi-Markov decision process (SMDP) on the known states."""
