"""A policy's cost from its regret, which needs far fewer periods than its costs do."""
