"""The native TD3 trainer and its rollout workers."""
