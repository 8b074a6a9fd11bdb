from renewcap._utils.hardware import tune_process as tune_process  # MOVED
