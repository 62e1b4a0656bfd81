"""PPO (Schulman et al., 2017) in one file of plain PyTorch, in the manner of CleanRL, as an entry for the benchmark.

    limited-repair benchmark wearout --track model-free --algo examples/plain_pytorch_ppo.py:train --out results

The benchmark calls `train`, and scores the network that it returns. Run this file for a quick trial.
Episodes are renewal cycles, so nothing is discounted: gamma is 1, and does not appear.
"""

import torch
from gymnasium.vector import VectorEnv
from torch import Tensor, nn
from torch.distributions import Categorical

from limited_repair import Action
from limited_repair.agents import TrackEnvs
from limited_repair.baselines import evaluate

COPIES = 1024  # The environments that run side by side.
ROLLOUT = 32  # The steps that each takes between two updates.
BATCH = COPIES * ROLLOUT
MINIBATCH = 4096  # The steps behind one gradient step.
HIDDEN_UNITS = 64

GAE_LAMBDA = 0.6  # Lower values trust the critic more: less variance, but more bias.
CLIP = 0.2  # An update gains nothing from changing an action's probability by more than this share.
VALUE_WEIGHT = 0.5  # Of the critic's error, in the loss.
MAX_GRADIENT_NORM = 0.5
LAST_ENTROPY_SHARE = 0.04  # The entropy bonus falls geometrically to this share of its first value.
WAIT_BIAS = 2.0  # In log odds. The first policy leans towards waiting, so as to see units age.


def train(envs: TrackEnvs, seed: int, steps: int, learning_rate: float = 0.004, entropy: float = 0.05) -> nn.Module:
    """Train for about so many steps, and return the actor: a network from observations to the actions' logits.

    ``learning_rate`` and ``entropy``, the weight of the entropy bonus, are first values that fall during training.
    The benchmark's ``--set entropy=0.1`` reaches such keyword arguments.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    env = envs.vector(COPIES, autoreset_mode="SameStep")
    first_observations, _ = env.reset(seed=seed * COPIES)
    observations = torch.as_tensor(first_observations)

    observation_size = observations.shape[1]
    action_count = int(env.single_action_space.n)
    actor = make_network(observation_size, action_count)
    critic = make_network(observation_size, 1)
    with torch.no_grad():
        actor[-1].bias[Action.WAIT] += WAIT_BIAS
    parameters = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(parameters, eps=1e-5)

    rollout_count = max(steps // BATCH, 1)
    for rollout in range(rollout_count):
        share_done = rollout / rollout_count
        optimiser.param_groups[0]["lr"] = learning_rate * (1 - share_done)
        entropy_weight = entropy * LAST_ENTROPY_SHARE**share_done

        batch, observations = collect(env, observations, actor, critic)
        for rows in torch.randperm(BATCH).split(MINIBATCH):
            minibatch = {name: column[rows] for name, column in batch.items()}
            loss = ppo_loss(actor, critic, minibatch, entropy_weight)
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(parameters, MAX_GRADIENT_NORM)
            optimiser.step()
    return actor


def make_network(input_size: int, output_size: int) -> nn.Sequential:
    """Return a network with two hidden layers, whose outputs all start near zero."""
    first = nn.Linear(input_size, HIDDEN_UNITS)
    second = nn.Linear(HIDDEN_UNITS, HIDDEN_UNITS)
    last = nn.Linear(HIDDEN_UNITS, output_size)
    initialise(first, gain=2**0.5)
    initialise(second, gain=2**0.5)
    initialise(last, gain=0.01)
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), last)


def initialise(layer: nn.Linear, gain: float) -> None:
    """Give a layer orthogonal weights, scaled by ``gain``, and biases of zero."""
    nn.init.orthogonal_(layer.weight, gain)
    nn.init.zeros_(layer.bias)


@torch.no_grad()
def collect(
    env: VectorEnv, observations: Tensor, actor: nn.Module, critic: nn.Module
) -> tuple[dict[str, Tensor], Tensor]:
    """Run the actor for one rollout, from these observations.

    Returns:
        The batch to learn from, as named columns with a row for each step of each environment; and the observations
        from which the next rollout starts.
    """
    visited = torch.zeros(ROLLOUT + 1, *observations.shape)  # The observations before each step, and after the last.
    actions = torch.zeros(ROLLOUT, COPIES, dtype=torch.int64)
    log_probs = torch.zeros(ROLLOUT, COPIES)
    rewards = torch.zeros(ROLLOUT, COPIES)
    continues = torch.zeros(ROLLOUT, COPIES)  # 1 where the episode goes on after the step, and 0 where it ends.

    visited[0] = observations
    for step in range(ROLLOUT):
        distribution = Categorical(logits=actor(visited[step]))
        actions[step] = distribution.sample()
        log_probs[step] = distribution.log_prob(actions[step])

        next_observations, step_rewards, terminated, _, _ = env.step(actions[step].numpy())
        visited[step + 1] = torch.as_tensor(next_observations)
        rewards[step] = torch.as_tensor(step_rewards)
        continues[step] = torch.as_tensor(~terminated)

    values = critic(visited).squeeze(-1)
    advantages = estimate_advantages(rewards, continues, values)
    returns = advantages + values[:-1]

    columns = {
        "observations": visited[:-1],
        "actions": actions,
        "log_probs": log_probs,
        "advantages": advantages,
        "returns": returns,
    }
    batch = {name: column.flatten(0, 1) for name, column in columns.items()}
    return batch, visited[-1]


def estimate_advantages(rewards: Tensor, continues: Tensor, values: Tensor) -> Tensor:
    """Return each step's advantage, by generalised advantage estimation (Schulman et al., 2016).

    Each argument has a row for each step, and a column for each environment. ``values`` has one more row, for the
    observations after the last step.
    """
    td_errors = rewards + continues * values[1:] - values[:-1]
    advantages = td_errors.clone()
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += GAE_LAMBDA * continues[step] * advantages[step + 1]
    return advantages


def ppo_loss(actor: nn.Module, critic: nn.Module, minibatch: dict[str, Tensor], entropy_weight: float) -> Tensor:
    """Return the loss to minimise: the critic's squared error, less PPO's clipped objective and an entropy bonus."""
    distribution = Categorical(logits=actor(minibatch["observations"]))
    log_ratios = distribution.log_prob(minibatch["actions"]) - minibatch["log_probs"]
    ratios = log_ratios.exp()  # Each action's probability now, over its probability when it was taken.

    advantages = minibatch["advantages"]
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    unclipped = ratios * advantages
    clipped = ratios.clamp(1 - CLIP, 1 + CLIP) * advantages
    objective = torch.min(unclipped, clipped).mean()

    values = critic(minibatch["observations"]).squeeze(-1)
    value_error = (values - minibatch["returns"]).square().mean()

    mean_entropy = distribution.entropy().mean()
    return VALUE_WEIGHT * value_error - objective - entropy_weight * mean_entropy


if __name__ == "__main__":
    trained = train(TrackEnvs("wearout", "model-free"), seed=0, steps=130_000)
    cost = evaluate("wearout", trained, observation="last-seen").average_cost
    print(f"It costs {cost:.4f} a period.")
