"""Random numbers, scenarios of the noise, and simple policies: what rollouts are drawn from."""
