from renewcap.analysis.policy_sample import PolicySample as Scenarios  # noqa: F401  # MOVED
