from renewcap.analysis.build_plan import BuildPlan as Plan  # noqa: F401  # MOVED
