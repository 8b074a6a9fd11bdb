from renewcap._utils.hardware import sharing_cores as sharing_cores  # MOVED
