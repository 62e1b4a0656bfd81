# Settings for RL Baselines3 Zoo, on the informed track:
#
#   python -m rl_zoo3.train --algo ppo --env LimitedRepairCycle-v0 --gym-packages limited_repair \
#       --conf-file examples/rl_zoo_ppo.yml --eval-freq -1
#   limited-repair compare wearout logs/ppo/LimitedRepairCycle-v0_1
#
# For the model-free track, keep only `model`, and set `track: model-free` and `reward_scale: running`. Without `track`,
# the cycle id pays expected costs, which come from the model.
LimitedRepairCycle-v0:
  env_kwargs:
    model: wearout
    track: informed
    observation: features
    cost_rate: own
    shaping: true
    reward_scale: 32.8
  policy: MlpPolicy
  n_timesteps: 400000
  n_envs: 32
  gamma: 1.0
  gae_lambda: 0.6
  n_steps: 128
  batch_size: 512
  n_epochs: 3
  ent_coef: 0.05
  learning_rate: lin_0.003
  policy_kwargs: "dict(activation_fn=nn.ReLU)"
