"""What a policy is, the classical maintenance rules, and an adapter for other people's policies.

- `protocol` says what a policy is, and `rules` has the classical ones. `search` helps to tune them.
- `schedule` puts a policy's plan into words.
- `adapters` gives the action probabilities of any policy. It leaves the details to the remaining modules: `calling`
  and `networks` call the policy, `views`, `preprocessing` and `training_envs` reproduce what it saw in training, and
  `consistency` checks that its answers depend on one unit's observation alone.
"""
