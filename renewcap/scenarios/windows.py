from renewcap.scenarios.sampler import WindowSampler, training_sampler  # noqa: F401  # MOVED
