from renewcap._utils.hardware import repeatable as repeatable  # MOVED
