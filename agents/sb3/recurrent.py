"""sb3-contrib's LSTM policy, with a quicker way through a sequence."""

from typing import Any

import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

States = tuple[torch.Tensor, torch.Tensor]


class QuickLstmPolicy(RecurrentActorCriticPolicy):
    """Gives the same outputs as "MlpLstmPolicy".

    RecurrentPPO cuts its sequences where episodes start, yet it then runs the LSTM one step at a time in case one
    starts midway. Clearing the state first lets PyTorch take a whole sequence in one call.
    """

    @staticmethod
    def _process_sequence(
        features: torch.Tensor, lstm_states: States, episode_starts: torch.Tensor, lstm: torch.nn.LSTM
    ) -> Any:
        """The LSTM's outputs and last states, for some sequences of equal length that are laid end to end."""
        hidden, cell = lstm_states
        count = hidden.shape[1]
        starts = episode_starts.reshape(count, -1)
        if starts[:, 1:].any():
            return RecurrentActorCriticPolicy._process_sequence(features, lstm_states, episode_starts, lstm)
        kept = (1.0 - starts[:, 0]).view(1, count, 1)
        sequences = features.reshape(count, -1, lstm.input_size).swapaxes(0, 1)
        outputs, states = lstm(sequences, (hidden * kept, cell * kept))
        return outputs.transpose(0, 1).flatten(0, 1), states
