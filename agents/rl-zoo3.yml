# PPO on the default observation and reward. docs/training.md has the command.
InverterGym/RandomLoad-v0: &ppo
  policy: MlpPolicy
  n_envs: 32
  n_timesteps: !!float 1e6
  n_steps: 32
  batch_size: 512
  gamma: 0.9
  gae_lambda: 0.9
  learning_rate: lin_1e-3
  ent_coef: 0.05

InverterGym/LoadShift-v0: *ppo
InverterGym/Nominal-v0: *ppo
